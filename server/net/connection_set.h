/* A worker's connections: opening and closing them, their events, and the queue of those that are
 * ready for a turn. Only that worker may call these functions, except for connection_hand_over().
 */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/net/connection.h"

struct connection_set {
    struct call *call; /* the worker's */
    struct mailbox *mailbox;
    struct event_base *base;
    LIST_HEAD(, connection) all;
    TAILQ_HEAD(, connection) ready;
    size_t ready_count;
};

void connection_set_init(struct connection_set *set, struct call *call, struct mailbox *mailbox,
                         struct event_base *base);
void connection_set_close_all(struct connection_set *set);

/* A socket that has been accepted. */
struct accepted {
    int fd;
    bool authenticated;
    const struct protocol_ops *protocol;
    struct tls_context *tls_context; /* or NULL */
};

/* For the listener: makes a connection, and posts it to a worker. False if there is no memory; the
 * socket is then still the caller's. */
bool connection_hand_over(struct server *server, struct mailbox *mailbox, struct accepted accepted);

/* Adopts the new connections in the mailbox, and makes the others there ready. */
void connection_set_read_mail(struct connection_set *set);
/* Takes the first connection off the ready queue, which must not be empty. */
struct connection *connection_set_next_ready(struct connection_set *set);
/* Ends a turn: closes the connection, or has it wait for what it needs next. */
void connection_set_end_turn(struct connection_set *set, const struct turn *turn);
/* Closes a connection at once. Not during a round, which may have a turn for it. */
void connection_close(struct connection *conn);

/* Closing clients that have stopped moving their bytes. No other client is ever closed to free
 * memory, however much it holds and however long others wait. */

/* Closes the stalled clients whose memory is wanted back, and those whose pipeline has overflowed.
 * It does a bounded amount of work, and returns true if there may be more. */
bool close_stalled_clients(struct connection_set *set);

/* Closes the clients that have neither sent nor read anything for `timeout` seconds. */
void close_idle_clients(struct connection_set *set);
