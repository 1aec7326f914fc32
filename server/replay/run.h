/* One pass of a trace through a new store, as a cache-aside client would make it: a read that
 * misses is followed by a write. */
#pragma once

#include "server/replay/plan.h"
#include "server/replay/trace.h"

struct run_result {
    uint64_t hits;
    uint64_t keys;    /* held at the end */
    uint64_t refused; /* writes for which there was no room */
};

/* Replays the whole trace at the plan's capacity `row`, with its policy `column`. Exits with a
 * message if the store cannot be opened. */
struct run_result run_trace(const struct plan *plan, size_t row, size_t column,
                            struct trace *trace);
