#include "server/net/connection.h"

#include "server/dispatch/transaction.h"
#include "server/push/waiters.h"
#include "store/util/invariant.h"

/* How long replies may stay unsent before the connection starts to read ahead. */
#define READ_AHEAD_MSEC 50
/* With a backlog this large the delay is longer. A client that has read replies since its backlog
 * grew so large is slow rather than deadlocked, and reading ahead for it repeatedly would let it
 * hold the budget's priority indefinitely. */
#define LARGE_BACKLOG (256 * KIB)
#define LARGE_BACKLOG_READ_AHEAD_MSEC 1000
#define MAX_PARKED_BYTES (4 * KIB)
#define HANG_UP_CHECK_MSEC 1000
#define MAX_TIMER_MSEC 3600000 /* a longer block sets its timer again */

static bool has_backlog(const struct connection *conn)
{
    return conn->in.holds != INPUT_PARTIAL;
}

static bool must_close(const struct connection *conn)
{
    return conn->has_failed || RELAXED_LOAD(conn->client.close_asap);
}

static enum connection_state state_without_output(const struct connection *conn)
{
    return has_backlog(conn) ? CONN_RUNNING : CONN_READING;
}

/* A reply that had to wait for memory is large, so it is not built for a client that has gone. */
static bool has_given_up_on_reply(const struct client *client, msec_t now)
{
    return client->account.wanted_kind == CLAIM_REPLY && client_has_waited_long(client, now) &&
           client_has_hung_up(client);
}

static enum connection_state state_after_events(const struct connection *conn, msec_t now)
{
    bool can_send = conn->events & EV_WRITE && connection_has_output(conn);

    if (must_close(conn))
        return CONN_CLOSED;
    switch (conn->state) {
    case CONN_NEW:
        INVARIANT(!conn->tls && !RELAXED_LOAD(conn->client.account.total));
        return CONN_READING;
    case CONN_SENDING:
        return conn->events == EV_TIMEOUT ? CONN_READING_AHEAD : CONN_SENDING;
    case CONN_READING_AHEAD:
    case CONN_OVERFLOWED:
        INVARIANT(connection_has_output(conn));
        return can_send ? CONN_SENDING : conn->state;
    case CONN_WAITING:
        INVARIANT(conn->client.account.ticket && !conn->client.quitting);
        if (can_send)
            return CONN_SENDING;
        if (account_is_waiting(&conn->client.account))
            return CONN_WAITING;
        if (has_given_up_on_reply(&conn->client, now))
            return CONN_CLOSED;
        return connection_has_output(conn) ? CONN_READING_AHEAD : state_without_output(conn);
    case CONN_BLOCKED:
        if (conn->events && client_is_waiting(&conn->client) && client_has_hung_up(&conn->client))
            return CONN_CLOSED;
        if (now < atomic_load(&conn->client.blocked_until))
            return CONN_BLOCKED;
        return connection_has_output(conn) ? CONN_SENDING : state_without_output(conn);
    default:
        return conn->state;
    }
}

static bool state_reads(enum connection_state state)
{
    return state == CONN_READING || state == CONN_READING_AHEAD;
}

static bool may_run(const struct connection *conn)
{
    return conn->state == CONN_READING || conn->state == CONN_RUNNING ||
           (conn->state == CONN_READING_AHEAD && !conn->replies_exceed_requests &&
            !client_has_messages(&conn->client));
}

/* A client may wait for an element for ever, and the budget counts on requests being released. So a
 * short request is taken out of the budget while it waits. */
static void park(struct connection *conn)
{
    conn->is_parked = conn->in.own.claim <= MAX_PARKED_BYTES;
    if (conn->is_parked)
        budget_release(&conn->client.account, CLAIM_REQUEST, conn->in.own.claim);
}

void connection_unpark(struct connection *conn)
{
    if (conn->is_parked)
        budget_force(&conn->client.account, CLAIM_REQUEST, conn->in.own.claim);
    conn->is_parked = false;
}

static void apply_events(struct connection *conn, msec_t now)
{
    enum connection_state old = conn->state;

    connection_unpark(conn);
    conn->has_unread = old == CONN_BLOCKED && (conn->has_unread || conn->events & EV_READ);
    conn->state = state_after_events(conn, now);
    if (conn->state == old || (old != CONN_WAITING && old != CONN_BLOCKED))
        return;
    if (old == CONN_WAITING)
        budget_stop_waiting(&conn->client.account);
    atomic_store(&conn->client.blocked_until, 0);
    RELAXED_STORE(conn->client.active_at, now); /* a wait does not count as idle time */
    conn->events |= EV_READ;
}

void connection_begin_turn(struct connection *conn, struct turn *turn, msec_t now)
{
    if (UNLIKELY(conn->state != CONN_READING || must_close(conn)))
        apply_events(conn, now);

    /* The TLS handshake is driven by reads, even when it is waiting for a writable socket. */
    bool is_readable = conn->events & EV_READ || (conn->tls && conn->events & EV_WRITE);

    *turn = (struct turn){.conn = conn, .input = buffer_bytes(&conn->in.own)};
    turn->may_run = may_run(conn);
    turn->may_read = is_readable && state_reads(conn->state) && !conn->at_eof &&
                     !(turn->may_run && has_backlog(conn));
    turn->may_send =
        conn->events & EV_WRITE && conn->state != CONN_CLOSED && connection_has_output(conn);
    conn->events = 0;
}

static enum connection_state state_after_turn(const struct connection *conn,
                                              const struct turn *turn)
{
    bool has_output = connection_has_output(conn);

    if (conn->state == CONN_CLOSED || must_close(conn))
        return CONN_CLOSED;
    if (conn->client.quitting || (conn->at_eof && !has_backlog(conn)))
        return has_output ? CONN_DRAINING : CONN_CLOSED;
    if (conn->state == CONN_WAITING || turn->shortage.result == CLAIM_MUST_WAIT)
        return CONN_WAITING;
    if (conn->state == CONN_BLOCKED || RELAXED_LOAD(conn->client.blocked_until))
        return CONN_BLOCKED;
    if (!has_output)
        return state_without_output(conn);
    if (conn->state == CONN_READING_AHEAD && turn->shortage.result != CLAIM_GRANTED)
        return CONN_OVERFLOWED;
    if (conn->state == CONN_READING_AHEAD || conn->state == CONN_OVERFLOWED)
        return conn->state;
    return CONN_SENDING;
}

/* A listing that is sent slice by slice lasts for as long as its client takes to read it. */
static bool is_between_slices(const struct turn *turn)
{
    const struct listing *listing = &turn->conn->client.listing;

    return listing->cursor && !listing->kept.len && turn->shortage.result == CLAIM_GRANTED;
}

static enum request_progress progress_of(const struct turn *turn)
{
    /* A turn that only sent messages, or left a request waiting, must not keep the priority. */
    if (client_is_waiting(&turn->conn->client) || (turn->has_written && !turn->input.len) ||
        is_between_slices(turn))
        return REQUEST_DONE;
    if (!turn->consumed)
        return REQUEST_UNFINISHED;
    return is_queueing(&turn->conn->client) ? REQUEST_QUEUED : REQUEST_DONE;
}

void connection_end_turn(struct connection *conn, const struct turn *turn)
{
    struct account *account = &conn->client.account;
    bool was_waiting = conn->state == CONN_WAITING;

    conn->state = state_after_turn(conn, turn);
    if (was_waiting) {
        INVARIANT(!turn->may_read && !turn->may_run && !turn->may_send);
        return;
    }
    if (UNLIKELY(turn->shortage.result != CLAIM_GRANTED))
        conn->overflow = (unsigned char)turn->shortage.result;
    if (UNLIKELY(account->ticket))
        budget_end_turn(account, progress_of(turn));
    if (UNLIKELY(conn->state == CONN_WAITING))
        budget_wait(account, turn->shortage);
    else if (UNLIKELY(conn->state == CONN_BLOCKED) && client_is_waiting(&conn->client))
        park(conn);
    else if (conn->tls && state_reads(conn->state) && !conn->at_eof && tls_has_unread(conn->tls))
        conn->events |= EV_READ;
}

/* A client that waits for an element is watched for hanging up: by EV_READ, or, once its socket has
 * further requests and so stays readable, by the timer. */
static struct event_interest interest_while_blocked(const struct connection *conn, msec_t now)
{
    bool is_waiting = client_is_waiting(&conn->client);
    msec_t wait = CLAMP(atomic_load(&conn->client.blocked_until) - now, 0,
                        is_waiting && conn->has_unread ? HANG_UP_CHECK_MSEC : MAX_TIMER_MSEC);
    int events = EV_TIMEOUT | (connection_has_output(conn) ? EV_WRITE : 0) |
                 (is_waiting && !conn->has_unread ? EV_READ : 0);

    return (struct event_interest){(short)events, (int)wait};
}

struct event_interest connection_interest(const struct connection *conn, bool needs_auth,
                                          msec_t now)
{
    short reading = state_reads(conn->state) && !conn->at_eof ? EV_READ : 0;

    if (UNLIKELY(conn->state == CONN_BLOCKED))
        return interest_while_blocked(conn, now);
    if (LIKELY(!connection_has_output(conn))) {
        bool must_write = reading && conn->tls && tls_waits_to_write(conn->tls);

        return (struct event_interest){.events = must_write ? EV_WRITE : reading};
    }
    /* The timeout starts reading ahead, which a client that has not logged in does not get. */
    if (conn->state != CONN_SENDING || needs_auth)
        return (struct event_interest){.events = reading | EV_WRITE};

    int delay =
        buffer_len(&conn->in.own) < LARGE_BACKLOG ? READ_AHEAD_MSEC : LARGE_BACKLOG_READ_AHEAD_MSEC;

    return (struct event_interest){EV_WRITE | EV_TIMEOUT, delay};
}

bool connection_may_push(const struct connection *conn)
{
    return client_has_messages(&conn->client) && !connection_has_output(conn) &&
           (conn->state == CONN_READING || conn->state == CONN_RUNNING ||
            conn->state == CONN_BLOCKED);
}

bool connection_is_runnable(const struct connection *conn)
{
    return conn->events || connection_may_push(conn) || (has_backlog(conn) && may_run(conn));
}

bool connection_awaits_client(const struct connection *conn)
{
    return conn->state == CONN_READING || connection_has_output(conn) ||
           (conn->state == CONN_BLOCKED && client_is_waiting(&conn->client) && !conn->is_parked);
}
