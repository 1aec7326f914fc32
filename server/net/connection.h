/* A connection, and when it may read, run and write.
 *
 * An idle connection holds no buffer: it reads into its worker's, and writes from its worker's. It
 * gets buffers of its own only for what is left over, such as half a request or an unsent reply.
 *
 * While a reply is unsent the connection is paused. If nothing has moved for a while it is stalled:
 * the client may be writing a long pipeline before it reads, and would wait for ever. So a stalled
 * connection reads on. It keeps whichever is smaller, the requests or their replies. A client that
 * has yet to give the password is shown no such patience. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "protocol/memcached/parser.h"
#include "protocol/request.h"
#include "server/clients/buffer.h"
#include "server/dispatch/call.h"
#include "server/net/io/tls.h"
#include "server/net/surety.h"

TAILQ_HEAD(connection_queue, connection);

/* A worker's connections. */
struct switchboard {
    struct server *server;
    struct lane *lane;
    struct event_base *base;
    struct call *call; /* the worker's, for undoing what a client leaves behind */
    msec_t now;
    LIST_HEAD(, connection) all;
    struct connection_queue ready;   /* have something to do */
    struct connection_queue waiting; /* for the budget */
    size_t ready_count;
    unsigned turnover; /* the budget's, when the waiting were last reviewed */
};

struct connection {
    struct switchboard *board;
    struct tls *tls; /* or NULL */
    bool is_ready, is_waiting;
    bool readable, writable; /* as the last events said */
    bool stalled;
    bool replies_swell; /* the last replies were longer than their requests */
    bool has_backlog;   /* `in` may hold whole requests */
    bool out_of_memory; /* the rest of the request in `in` cannot be had */
    bool at_eof, broken;
    short watching;    /* libevent's flags */
    uint32_t appetite; /* how much to offer to read */
    struct surety surety;
    struct buffer in, out;
    const struct speaker *speaker;
    union {
        struct request_parser parser;
        struct mc_parser mc_parser;
    };
    size_t request_bytes; /* the least size of the incomplete request in `in` */
    TAILQ_ENTRY(connection) ready_link;
    struct client client;
    struct event event;

    size_t wanted;        /* the claim that it waits for */
    msec_t waiting_since; /* 0 after any progress */
    TAILQ_ENTRY(connection) waiting_link;
    LIST_ENTRY(connection) all_link;
};

void switchboard_init(struct switchboard *board, struct call *call, struct lane *lane,
                      struct event_base *base);
/* Takes over a socket that has been counted in, and closes it on failure. */
void switchboard_adopt(struct switchboard *board, struct letter letter);
/* Makes the doomed connections ready, so that the next round closes them. */
void switchboard_reap(struct switchboard *board);
/* Closes those that have neither sent nor taken anything since `time`. */
void switchboard_close_idle(struct switchboard *board, msec_t time);
/* Wakes those for which the budget now has room, and makes room for those that are overdue. */
void switchboard_review_waiting(struct switchboard *board);
struct connection *switchboard_next_ready(struct switchboard *board);
void switchboard_close_all(struct switchboard *board);

static inline struct account connection_account(struct connection *conn)
{
    return (struct account){&conn->board->server->budget, &conn->client, conn->board->now};
}

static inline bool connection_is_paused(const struct connection *conn)
{
    return buffer_len(&conn->out);
}

static inline bool connection_may_run(const struct connection *conn)
{
    return !conn->is_waiting && !conn->broken &&
           (!connection_is_paused(conn) || (conn->stalled && !conn->replies_swell));
}

static inline bool connection_may_read(const struct connection *conn)
{
    return !conn->is_waiting && !conn->at_eof && (!connection_is_paused(conn) || conn->stalled);
}

/* Sets it aside until the budget could grant `bytes` more. */
void connection_wait(struct connection *conn, size_t bytes);
/* Has it try again soon. If memory stays short for long, it is disconnected. */
void connection_wait_for_memory(struct connection *conn);
/* It has got somewhere, so any wait is over. */
void connection_progress(struct connection *conn);

/* Ends its turn: closes it, or has it watch for what it needs next. */
void connection_settle(struct connection *conn);
