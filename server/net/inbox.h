/* Reading. The worker's inbox is cut into slices, one for each connection of a round. A request
 * too large for a slice is read into the connection's own buffer. */
#pragma once

#include "server/net/connection.h"
#include "server/net/io/transport.h"

/* What one connection does in one round. */
struct turn {
    struct connection *conn;
    struct slice input; /* in the inbox, or the connection's own */
    size_t consumed;
    bool has_more; /* the input may hold more whole requests */
    bool stopped;  /* those that were parsed ahead are not to run */
};

struct inbox {
    char *data;
    size_t size, used;
    size_t offered; /* that, and room in the connections' own buffers */
    struct transfer reads[MOST_TRANSFERS];
    size_t read_count;
};

/* True while any connection's slice would still fit. Large requests end a round early too, so that
 * they run while they are in the CPU's cache, and the next ones reuse their memory. */
bool inbox_has_room(const struct inbox *inbox);
/* Finds the turn its input, and plans a read if the connection is due one. */
void inbox_add(struct inbox *inbox, struct turn *turn);
void inbox_receive(struct inbox *inbox, struct transport *transport);
/* Keeps what the turn has not consumed. */
void inbox_finish(const struct inbox *inbox, struct turn *turn);
