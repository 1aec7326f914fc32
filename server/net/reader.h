/* Reading for the connections of a round. The worker's buffer is cut into slices, one for each.
 * What a turn leaves over moves to the connection's own buffer, where a request that is too large
 * for a slice is read as well.
 *
 * While the budget is tight there may be no memory for leftovers. The reader then only peeks, and
 * afterwards takes from the socket what has run or has been admitted. TLS cannot peek that far, so
 * it claims for what the socket holds before it reads. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/net/connection.h"
#include "server/net/io/transport.h"

struct reader {
    struct call *call;
    struct transport *transport;
    char *data;
    size_t size, used;
    size_t offered; /* that, and room in the connections' own memory */
    struct transfer reads[MAX_TRANSFERS];
    size_t read_count;
};

/* True while any connection's slice would still fit. Large requests end a round early too, so that
 * they run while they are in the CPU's cache, and the next ones reuse their memory. */
bool reader_has_room(const struct reader *reader);
/* Plans a read for a turn that may read. Without the memory for it, sets the turn's shortage. */
void reader_add_turn(struct reader *reader, struct turn *turn);
/* Does the planned reads, and extends each turn's input. */
void reader_receive(struct reader *reader);
/* Keeps what the turn has not consumed, or leaves it in the socket. */
void reader_end_turn(struct reader *reader, struct turn *turn);
