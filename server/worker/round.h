/* A round: one turn each for several ready connections. It reads for all of them, runs their
 * requests, and writes their replies. */
#pragma once

#include "server/net/connection_set.h"
#include "server/net/reader.h"
#include "server/worker/batch.h"

struct round {
    struct connection_set *connections;
    struct reader reader;
    struct writer writer;
    struct batch batch;
    struct turn turns[MAX_TRANSFERS]; /* one that was ended early has no connection */
    struct turn *parsing, *end;
};

/* The round must be zeroed. It has no buffers yet. */
void round_init(struct round *round, struct connection_set *connections,
                struct transport *transport);
/* Gives the round a read and a write buffer of `size` bytes each. Returns false, keeping the old
 * ones, if there is no memory. */
bool round_size_buffers(struct round *round, size_t size);
void round_free_buffers(struct round *round);

/* Serves up to `max_turns` of the ready connections, and returns how many. */
size_t round_serve(struct round *round, size_t max_turns);

/* These two are for a request that is running, and will take long. */

/* Ends the other turns, so that another round can serve their connections. One whose input is being
 * parsed stays open. */
void round_end_other_turns(struct round *round);
/* Takes the connections that have an open turn off the ready queue. Their events are kept. */
void round_hold_back(struct round *round);
