/* Reads for all the connections of a round. Each connection reads into a slice of the worker's
 * buffer. Input that a turn leaves unconsumed is copied to the connection's own buffer. A request
 * that is too large for a slice is read directly into the own buffer.
 *
 * While the budget is tight there may be no memory for unconsumed input. The reader then only peeks
 * (MSG_PEEK), and afterwards removes from the socket the bytes that have run or have a claim. TLS
 * cannot peek that far, so a TLS connection claims memory for what its socket holds before it
 * reads.
 *
 * Only the reader's worker may call these functions, with no shard locked. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/net/connection.h"
#include "server/net/io/transport.h"

struct reader {
    struct call *call;
    struct transport *transport;
    char *data;
    size_t size, used;
    size_t offered; /* `used`, plus the reads into the connections' own buffers and uploads */
    struct transfer reads[MAX_TRANSFERS];
    size_t read_count;
};

/* True while the round has room for another slice of the largest size. Reads into the connections'
 * own memory count too, so that large requests run while they are still in the CPU's cache and the
 * next round reuses their memory. */
bool reader_has_room(const struct reader *reader);
/* Plans a read for a turn that may read. If the memory must be waited for, sets the turn's shortage
 * instead. A request that can never get its memory is marked INPUT_REFUSED. */
void reader_add_turn(struct reader *reader, struct turn *turn);
/* Performs the planned reads and extends each turn's input. The end of input and socket errors are
 * recorded in the connection. */
void reader_receive(struct reader *reader);
/* Saves the turn's unconsumed input in the connection's own buffer, or leaves it in the socket if
 * it was only peeked. Marks the connection as failed if there is no memory for the copy. */
void reader_end_turn(struct reader *reader, struct turn *turn);
