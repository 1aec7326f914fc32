/* Finds and closes clients that have stopped sending and reading: stalled clients whose memory is
 * needed, and idle clients past `timeout`. Declared in connection_set.h. */
#include <inttypes.h>
#include <stdlib.h>

#include "server/net/connection_set.h"
#include "server/push/waiters.h"
#include "server/system/log.h"
#include "store/util/invariant.h"

/* A client is stalled once it has sent and read nothing for this long, although it could have. */
#define STALL_MSEC 2000
/* A stalled client that pins a value which has left the store is closed after this long, even if no
 * other client is waiting for memory. */
#define ORPHAN_STALL_MSEC (15 * STALL_MSEC)
/* CLIENT NO-EVICT only delays the close, or a stalled client could hold up others for ever. */
#define NO_EVICT_STALL_MSEC (15 * STALL_MSEC)
/* After the server has read or written, the peer's TCP stack gets this long to respond. */
#define GRACE_MSEC 100
/* A client that causes a congestion may read nothing for this long. */
#define CONGESTED_STALL_MSEC 250
#define FOREVER INT64_MAX
#define MAX_CLOSED_AT_ONCE 128

/* True if only the client can make progress. Polls the socket as well, because a worker that was
 * busy may not have seen a pending event yet. */
static bool is_blocked_on_client(const struct connection *conn)
{
    int events = (conn->interest.events & EV_READ ? POLLIN : 0) |
                 (conn->interest.events & EV_WRITE ? POLLOUT : 0);

    return !conn->is_ready && connection_awaits_client(conn) &&
           !client_poll(&conn->client, (short)events);
}

/* How long the client has sent and read nothing. TCP_INFO is more accurate than `active_at`: it
 * shows a slow reader's progress long before the socket is writable again, and it shows when bytes
 * that the server read just now really arrived. */
static msec_t silent_for(const struct connection *conn, msec_t now)
{
    msec_t since_active = now - RELAXED_LOAD(conn->client.active_at);
    struct tcp_info info;

    /* Some kernels leave both times at 0. */
    if (since_active < GRACE_MSEC || !client_tcp_info(&conn->client, &info) ||
        (!info.tcpi_last_data_recv && !info.tcpi_last_data_sent))
        return since_active;

    msec_t silent = MIN(info.tcpi_last_data_recv, info.tcpi_last_data_sent);
    msec_t retransmit_msec = (info.tcpi_rtt + 4 * (msec_t)info.tcpi_rttvar) / 1000;

    return since_active < GRACE_MSEC + retransmit_msec ? MIN(since_active, silent) : silent;
}

static msec_t allowed_silence(struct connection *conn, const struct call *call)
{
    struct account *account = &conn->client.account;

    /* A waiting client that does not read cannot be served, and holds up those behind it. */
    if (conn->state == CONN_OVERFLOWED ||
        (client_is_waiting(&conn->client) && conn->state != CONN_BLOCKED) ||
        (account->budget->needs_memory && budget_needs_memory_of(account)))
        return RELAXED_LOAD(conn->client.no_evict) ? NO_EVICT_STALL_MSEC : STALL_MSEC;
    return write_buffer_has_orphan(&conn->out, call->store) ? ORPHAN_STALL_MSEC : FOREVER;
}

static size_t holdings(const struct connection *conn)
{
    return RELAXED_LOAD(conn->client.account.total) + conn->client.account.pinned;
}

struct stalled {
    struct connection *conn;
    msec_t silent_for;
};

/* Returns how long the client has been silent if it is stalled and should be closed, or else 0. */
static msec_t stalled_for(struct connection *conn, const struct call *call)
{
    if (!holdings(conn) || call->now < conn->next_stall_check || !connection_awaits_client(conn))
        return 0;

    msec_t allowed = allowed_silence(conn, call);

    if (allowed == FOREVER)
        return 0;

    msec_t silent = silent_for(conn, call->now);

    if (silent >= allowed)
        return is_blocked_on_client(conn) ? silent : 0;
    conn->next_stall_check = call->now + GRACE_MSEC;
    return 0;
}

static int by_holdings_descending(const void *a, const void *b)
{
    size_t x = holdings(((const struct stalled *)a)->conn);
    size_t y = holdings(((const struct stalled *)b)->conn);

    return (x < y) - (x > y);
}

static void close_stalled(struct connection *conn, const struct call *call)
{
    size_t limit = RELAXED_LOAD(call_server(call)->budget.limit);
    char address[MAX_ADDRESS_TEXT];

    INVARIANT(!conn->is_ready && connection_awaits_client(conn));
    INVARIANT(conn->state != CONN_OVERFLOWED || conn->overflow > CLAIM_MUST_WAIT);
    if (conn->state == CONN_OVERFLOWED && conn->overflow == CLAIM_NO_MEMORY)
        client_close_oom(&conn->client);
    else
        log_line(LOG_WARNING,
                 "disconnecting client %" PRIu64 " (%s): it has stalled while holding %zu bytes of "
                 "maxmemory-clients (%zu bytes)",
                 conn->client.id, socket_address(conn->client.fd, REMOTE_END, address),
                 holdings(conn), limit);
    conn->client.evicted = true;
    connection_close(conn);
}

bool close_stalled_clients(struct connection_set *set)
{
    struct stalled stalled[MAX_CLOSED_AT_ONCE];
    size_t count = 0;

    for (struct connection *conn = LIST_FIRST(&set->all); conn && count < MAX_CLOSED_AT_ONCE;
         conn = LIST_NEXT(conn, all_link)) {
        stalled[count] = (struct stalled){conn, stalled_for(conn, set->call)};
        count += stalled[count].silent_for > 0;
    }
    qsort(stalled, count, sizeof *stalled, by_holdings_descending);
    /* Check each client again, since closing the larger holders may have freed enough. */
    for (size_t i = 0; i < count; i++) {
        if (stalled[i].silent_for >= allowed_silence(stalled[i].conn, set->call))
            close_stalled(stalled[i].conn, set->call);
    }
    return count == MAX_CLOSED_AT_ONCE;
}

/* How long the client may read nothing, or -1 if it reads too slowly. `waited` is how long
 * publishers have waited. Receivers that are each within their limit can exceed the total together.
 * Then the backlog that counts as a cause is halved as the wait goes on, so that the clients that
 * are furthest behind go first. */
static msec_t allowed_pause(const struct hub *hub, const struct receiver *receiver, msec_t waited)
{
    size_t limit = hub_unsent_limit(hub), backlog = RELAXED_LOAD(receiver->unsent_bytes);
    size_t large_backlog = limit / 2 >> CLAMP(waited / CONGESTED_STALL_MSEC, 0, 63);
    bool is_total_over = atomic_load(&hub->unsent_bytes) > (waited ? resume_level(limit) : limit);

    if (RELAXED_LOAD(receiver->is_full) || (is_total_over && backlog > large_backlog))
        return waited > STALL_MSEC ? -1 : CONGESTED_STALL_MSEC;
    return backlog && atomic_load(&hub->lacks_memory) ? STALL_MSEC : FOREVER;
}

static bool holds_up_publishers(const struct connection *conn, msec_t waited)
{
    const struct call *call = conn->set->call;
    msec_t allowed = allowed_pause(call_hub(call), receiver_of(&conn->client), waited);

    if (allowed == FOREVER || !connection_has_output(conn) || conn->is_ready)
        return false;
    return allowed < 0 ||
           (silent_for(conn, call->now) > allowed && !client_poll(&conn->client, POLLOUT));
}

/* Also records when the backlog passed the soft limit. */
static bool exceeds_soft_limit(struct receiver *receiver, const struct call *call)
{
    const struct output_limit *limit = &call_config(call)->output_limits[CLASS_PUBSUB];

    if (!limit->soft || RELAXED_LOAD(receiver->unsent_bytes) < (size_t)limit->soft) {
        receiver->over_soft_limit_at = 0;
        return false;
    }
    if (!receiver->over_soft_limit_at)
        receiver->over_soft_limit_at = call->now;
    return (call->now - receiver->over_soft_limit_at) / 1000 > limit->soft_seconds;
}

void close_slow_subscribers(struct connection_set *set)
{
    struct hub *hub = call_hub(set->call);
    msec_t congested_at = atomic_load(&hub->congested_at);
    msec_t waited = congested_at ? set->call->now - congested_at : 0;

    for (struct connection *conn = LIST_FIRST(&set->all), *next; conn; conn = next) {
        struct receiver *receiver = receiver_of(&conn->client);

        next = LIST_NEXT(conn, all_link);
        if (receiver &&
            (exceeds_soft_limit(receiver, set->call) || holds_up_publishers(conn, waited)) &&
            !receiver_drop_invalidations(hub, receiver)) {
            atomic_store(&receiver->has_missed, true);
            connection_close(conn);
        }
    }
}

static bool is_listening(const struct client *client)
{
    return RELAXED_LOAD(client->subscriptions) || client_is_waiting(client) ||
           (receiver_of(client) && RELAXED_LOAD(receiver_of(client)->link_counts[MONITORS]));
}

void close_idle_clients(struct connection_set *set)
{
    msec_t now = set->call->now, timeout = call_config(set->call)->timeout * 1000;

    for (struct connection *conn = LIST_FIRST(&set->all), *next; conn; conn = next) {
        next = LIST_NEXT(conn, all_link);
        if (now - RELAXED_LOAD(conn->client.active_at) > timeout && !is_listening(&conn->client) &&
            is_blocked_on_client(conn) && silent_for(conn, now) > timeout) {
            counter_add(&call_context(set->call)->counters->idle_kicks, 1);
            connection_close(conn);
        }
    }
}
