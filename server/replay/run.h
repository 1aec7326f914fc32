/* One pass of a trace through a new store, as a cache-aside client would make it: a read that
 * misses is followed by a write. */
#pragma once

#include "server/replay/trace.h"
#include "store/store.h"

/* The size of the store, in bytes or in entries. The other field is zero. */
struct capacity {
    size_t bytes, entries;
};

struct run {
    const struct store_policy *policy;
    struct capacity capacity;
    struct store_tuning tuning;
    unsigned shards;
    uint64_t seed;
    size_t number, total; /* for the progress line */
};

struct run_result {
    uint64_t hits;
    uint64_t keys;    /* held at the end */
    uint64_t refused; /* writes for which there was no room */
};

/* Replays the whole trace. Exits with a message if the store cannot be opened. */
struct run_result run_trace(const struct run *run, struct trace *trace);
