/* Writes for all the connections of a round. Replies are collected in the worker's buffer, one
 * connection after another, and sent together. A reply that is too large for that buffer, or that
 * the socket does not accept, moves to the connection's own buffer.
 *
 * While the budget is tight there may be no memory for that move, so every byte is claimed before
 * it is written, even in the worker's buffer. If a claim fails, the output fails and the reason is
 * stored in the call's `shortage`.
 *
 * Only the writer's worker may call these functions. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/net/connection.h"
#include "server/net/io/transport.h"

struct writer {
    struct output out; /* for the connection whose turn it is */
    struct connection *conn;
    size_t len_at_start;
    struct call *call; /* its context receives the shortage if `out` fails */

    char *data;
    size_t size, used;
    size_t unsent; /* `used`, plus the planned bytes in own buffers and splices */
    struct transport *transport;
    struct transfer writes[MAX_TRANSFERS]; /* writes with splices fill it from the end */
    size_t write_count, spliced_count;
};

/* True if writer_send() should be called before another turn begins. A large reply is then sent
 * while it is still in the CPU's cache, and the next reply reuses its memory. */
static inline bool writer_should_send(const struct writer *writer)
{
    return writer->unsent > writer->size / 2;
}

/* The unsent bytes of the connection whose turn it is. */
static inline size_t writer_len(const struct writer *writer)
{
    return writer->out.len + writer->conn->out.spliced;
}

/* True once this turn has written its share of the worker's buffer, and should run no more jobs. */
static inline bool writer_turn_is_full(const struct writer *writer)
{
    return writer_len(writer) - writer->len_at_start >= writer->size / 4;
}

/* Directs `out` to a connection's replies, after any that are still unsent. */
void writer_begin_turn(struct writer *writer, struct connection *conn);
/* Plans to send the turn's replies, and returns their length. */
size_t writer_end_turn(struct writer *writer);

/* Plans to send a connection's unsent replies from earlier turns. */
void writer_resume(struct writer *writer, struct connection *conn);
/* Performs the planned writes, and saves what a socket does not accept in the connection's own
 * buffer. A socket error, or no memory for that copy, marks the connection as failed. No shard may
 * be locked. */
void writer_send(struct writer *writer);
