#include "server/net/connection.h"

#include <unistd.h>

#include "server/base/memory.h"
#include "server/clients/password.h"
#include "server/dispatch/transaction.h"
#include "server/net/io/sockets.h"
#include "server/net/speaker.h"

#define STALL_USEC 50000
/* After this long a waiting client has those that hold on to the budget disconnected. After much
 * longer it has whoever is in its way disconnected. */
#define PATIENCE_MSEC 700
#define LONG_PATIENCE_MSEC 10000

void switchboard_init(struct switchboard *board, struct call *call, struct lane *lane,
                      struct event_base *base)
{
    *board = (struct switchboard){.server = call->server, .call = call, .lane = lane, .base = base};
    TAILQ_INIT(&board->ready);
    TAILQ_INIT(&board->waiting);
}

static void make_ready(struct connection *conn)
{
    if (conn->is_ready)
        return;
    conn->is_ready = true;
    TAILQ_INSERT_TAIL(&conn->board->ready, conn, ready_link);
    conn->board->ready_count++;
}

static void make_unready(struct connection *conn)
{
    if (!conn->is_ready)
        return;
    conn->is_ready = false;
    TAILQ_REMOVE(&conn->board->ready, conn, ready_link);
    conn->board->ready_count--;
}

struct connection *switchboard_next_ready(struct switchboard *board)
{
    struct connection *conn = TAILQ_FIRST(&board->ready);

    make_unready(conn);
    return conn;
}

/* The work is left to the round, which does it for all the ready connections together. */
static void on_event(evutil_socket_t fd, short what, void *arg)
{
    struct connection *conn = arg;

    (void)fd;
    conn->readable |= (what & EV_READ) != 0;
    conn->writable |= (what & EV_WRITE) != 0;
    conn->stalled |= what == EV_TIMEOUT;
    conn->readable |= conn->tls && conn->writable; /* a handshake goes on within a read */
    make_ready(conn);
}

static bool watch(struct connection *conn, short what)
{
    static const struct timeval stall = {.tv_usec = STALL_USEC};

    if (what == conn->watching)
        return true;
    if (conn->watching)
        event_del(&conn->event);
    conn->watching = what;
    if (!what)
        return true;
    event_assign(&conn->event, conn->board->base, conn->client.fd,
                 (short)((what & ~EV_TIMEOUT) | EV_PERSIST), on_event, conn);
    if (event_add(&conn->event, what & EV_TIMEOUT ? &stall : NULL) == 0)
        return true;
    client_starve(&conn->client);
    return false;
}

static void stop_waiting(struct connection *conn)
{
    if (conn->is_waiting)
        TAILQ_REMOVE(&conn->board->waiting, conn, waiting_link);
    conn->is_waiting = false;
}

void connection_wait(struct connection *conn, size_t bytes)
{
    stop_waiting(conn);
    TAILQ_INSERT_TAIL(&conn->board->waiting, conn, waiting_link);
    conn->is_waiting = true;
    conn->wanted = bytes;
    if (!conn->waiting_since)
        conn->waiting_since = conn->board->now;
}

void connection_wait_for_memory(struct connection *conn)
{
    connection_wait(conn, 0);
    if (conn->board->now - conn->waiting_since >= PATIENCE_MSEC)
        client_starve(&conn->client);
}

void connection_progress(struct connection *conn)
{
    stop_waiting(conn);
    conn->waiting_since = 0;
}

void switchboard_review_waiting(struct switchboard *board)
{
    struct budget *budget = &board->server->budget;
    size_t promised = 0;
    unsigned turnover = atomic_load(&budget->turnover);
    bool is_moving = turnover != board->turnover, has_cleared = false;

    board->turnover = turnover;
    for (struct connection *conn = TAILQ_FIRST(&board->waiting), *next; conn; conn = next) {
        enum claim_result result = budget_ask(budget, &conn->client, conn->wanted);
        msec_t waited = board->now - conn->waiting_since;

        next = TAILQ_NEXT(conn, waiting_link);
        /* Standing in a queue that moves is not idling. */
        if (is_moving && result == CLAIM_MUST_WAIT)
            RELAXED_STORE(conn->client.holding_since, board->now);
        if (result != CLAIM_GRANTED && waited >= PATIENCE_MSEC && !has_cleared) {
            budget_clear_way(budget, &conn->client, conn->wanted,
                             board->now - (waited < LONG_PATIENCE_MSEC ? PATIENCE_MSEC : 0));
            has_cleared = true;
        }
        /* Waking more than there is room for would only send them back. But one that holds much
         * may get the overdraft. */
        if (result == CLAIM_TOO_LARGE || RELAXED_LOAD(conn->client.held) >= LARGE_HOLDING ||
            budget_ask(budget, &conn->client, promised + conn->wanted) == CLAIM_GRANTED) {
            promised += result == CLAIM_GRANTED ? conn->wanted : 0;
            stop_waiting(conn);
            conn->readable = true;
            make_ready(conn);
        }
    }
}

static void count_out(struct switchboard *board)
{
    atomic_fetch_sub(&board->lane->mailbox.connections, 1);
    atomic_fetch_sub(&board->server->clients.count, 1);
}

static void connection_close(struct connection *conn)
{
    struct switchboard *board = conn->board;
    struct account account = connection_account(conn);

    count(&board->lane->counters.evicted_clients, atomic_load(&conn->client.evicted));
    board->call->client = &conn->client;
    transaction_discard(board->call);
    store_unlock(board->call->store);
    watch(conn, 0);
    make_unready(conn);
    stop_waiting(conn);
    LIST_REMOVE(conn, all_link);
    buffer_free(&conn->in, &account);
    buffer_free(&conn->out, &account);
    surety_release(&conn->surety, &account);
    clients_remove(&board->server->clients, &conn->client);
    count_out(board);
    tls_close(conn->tls, !conn->broken);
    close(conn->client.fd);
    memory_free(conn);
}

static void release_surety_if_known(struct connection *conn)
{
    struct account account = connection_account(conn);

    if (tls_is_established(conn->tls) &&
        !client_needs_password(&conn->client, &conn->board->call->config))
        surety_release(&conn->surety, &account);
}

void connection_settle(struct connection *conn)
{
    bool paused = connection_is_paused(conn);
    bool finished = conn->client.quitting || (conn->at_eof && !conn->has_backlog);
    short what = connection_may_read(conn) ? EV_READ : 0;

    if (conn->surety.bytes)
        release_surety_if_known(conn);
    if (paused)
        what |= conn->stalled || !conn->client.authenticated ? EV_WRITE : EV_WRITE | EV_TIMEOUT;
    else if (conn->tls && what && tls_waits_to_write(conn->tls))
        what = EV_WRITE;
    conn->readable = conn->tls && what & EV_READ && tls_has_unread(conn->tls);
    conn->writable = false;
    if (conn->broken || RELAXED_LOAD(conn->client.doomed) || (finished && !paused) ||
        !watch(conn, what))
        connection_close(conn);
    else if (conn->readable || (conn->has_backlog && connection_may_run(conn)))
        make_ready(conn);
}

void switchboard_adopt(struct switchboard *board, struct letter letter)
{
    struct connection *conn = memory_alloc(sizeof *conn);

    if (!conn) {
        count_out(board);
        tls_close(letter.tls, false);
        refuse_socket(letter.fd, letter.speaker, NO_MEMORY_FOR_CLIENT, &board->lane->counters);
        return;
    }
    *conn = (struct connection){
        .board = board,
        .tls = letter.tls,
        .speaker = letter.speaker,
        .client = {.fd = letter.fd,
                   .authenticated = letter.authenticated,
                   .active_at = board->now,
                   .connected_at = board->now,
                   .mailbox = &board->lane->mailbox},
    };
    LIST_INSERT_HEAD(&board->all, conn, all_link);
    clients_add(&board->server->clients, &conn->client);
    count(&board->lane->counters.total_connections_received, 1);
    if (conn->tls)
        surety_post(&conn->surety,
                    &(struct account){&board->server->budget, &conn->client, board->now});
    connection_settle(conn);
}

void switchboard_reap(struct switchboard *board)
{
    struct connection *conn;

    LIST_FOREACH (conn, &board->all, all_link) {
        if (atomic_load(&conn->client.doomed))
            make_ready(conn);
    }
}

/* The socket is asked too: if the worker has been held up, it may not have seen the event yet. */
static bool is_idle_since(const struct connection *conn, msec_t time)
{
    return RELAXED_LOAD(conn->client.active_at) < time && !conn->is_ready && !conn->is_waiting &&
           !socket_is_ready(conn->client.fd, conn->watching & EV_READ, conn->watching & EV_WRITE);
}

void switchboard_close_idle(struct switchboard *board, msec_t time)
{
    for (struct connection *conn = LIST_FIRST(&board->all), *next; conn; conn = next) {
        next = LIST_NEXT(conn, all_link);
        if (is_idle_since(conn, time))
            connection_close(conn);
    }
}

void switchboard_close_all(struct switchboard *board)
{
    while (!LIST_EMPTY(&board->all))
        connection_close(LIST_FIRST(&board->all));
}
