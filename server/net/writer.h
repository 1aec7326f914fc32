/* Writing for the connections of a round. Their replies gather in the worker's buffer, one
 * connection after another, and leave together. A reply too large for it, or one that the socket
 * does not take, moves to the connection's own buffer.
 *
 * While the budget is tight there may be no memory for that, so every byte is claimed before it is
 * written, even in the worker's buffer. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/net/connection.h"
#include "server/net/io/transport.h"

struct writer {
    struct output out; /* for the connection whose turn it is */
    struct connection *conn;
    size_t len_at_start;
    struct call *call; /* which is told why, if `out` fails */

    char *data;
    size_t size, used;
    size_t unsent; /* that, and what is in the connections' own buffers or spliced */
    struct transport *transport;
    struct transfer writes[MAX_TRANSFERS]; /* from the end: those with splices */
    size_t write_count, spliced_count;
};

/* True if it should be sent before another turn begins. A large reply goes while it is still in the
 * CPU's cache, and the next one reuses its memory. */
static inline bool writer_should_send(const struct writer *writer)
{
    return writer->unsent > writer->size / 2;
}

/* The unsent bytes of the connection whose turn it is. */
static inline size_t writer_len(const struct writer *writer)
{
    return writer->out.len + writer->conn->out.spliced;
}

/* True once this turn has had its share. */
static inline bool writer_turn_is_full(const struct writer *writer)
{
    return writer_len(writer) - writer->len_at_start >= writer->size / 4;
}

void writer_begin_turn(struct writer *writer, struct connection *conn);
/* Plans to send the turn's replies, and returns their length. */
size_t writer_end_turn(struct writer *writer);

/* Plans to send what a connection has kept from earlier turns. */
void writer_resume(struct writer *writer, struct connection *conn);
/* Does the planned writes. No shard may be locked. */
void writer_send(struct writer *writer);
