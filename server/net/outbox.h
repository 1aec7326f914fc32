/* Writing. The replies of a round gather in the worker's outbox, one connection after another, and
 * leave together. A reply too large for it, or one that the socket does not take, moves to the
 * connection's own buffer. */
#pragma once

#include "server/dispatch/call.h"
#include "server/net/connection.h"
#include "server/net/io/transport.h"

struct outbox {
    struct output out; /* for the connection whose turn it is */
    struct connection *conn;
    size_t len_at_start;
    struct call *call; /* which is told why, if `out` fails */

    char *data;
    size_t size, used;
    size_t unsent; /* that, and replies in the connections' own buffers */
    struct transport *transport;
    struct transfer writes[MOST_TRANSFERS];
    size_t write_count;
};

/* True if it should be sent before another turn begins. A large reply goes while it is still in the
 * CPU's cache, and the next one reuses its memory. */
static inline bool outbox_is_crowded(const struct outbox *outbox)
{
    return outbox->unsent > outbox->size / 2;
}

/* True once this turn has had its share. */
static inline bool outbox_turn_is_full(const struct outbox *outbox)
{
    return outbox->out.len - outbox->len_at_start >= outbox->size / 4;
}

void outbox_begin_turn(struct outbox *outbox, struct connection *conn);
/* Returns the bytes that the turn wrote. */
size_t outbox_end_turn(struct outbox *outbox);

/* Plans to send what a paused connection has kept. */
void outbox_resume(struct outbox *outbox, struct connection *conn);
void outbox_send(struct outbox *outbox);
