/* One pass of a trace through a new store, as a cache-aside client would make it: read each key,
 * and write it if it is missing. */
#pragma once

#include "server/replay/trace.h"
#include "store/store.h"

/* One of the two is zero. */
struct capacity {
    size_t bytes, entries;
};

struct run {
    const struct store_policy *policy;
    struct capacity capacity;
    struct store_tuning tuning;
    unsigned shards;
    uint64_t seed;
    size_t number, of; /* for the progress line */
};

struct score {
    uint64_t hits;
    uint64_t keys;    /* held at the end */
    uint64_t refused; /* writes for which there was no room */
};

/* Exits with a message if the store cannot be opened. */
struct score run_trace(const struct run *run, struct trace *trace);

/* Progress on standard error: one line that is redrawn on a terminal, or else a line now and then.
 * A short run prints nothing. */

/* How many requests are worth a look at the clock. */
#define PROGRESS_STEP 16384

__attribute__((format(printf, 1, 2))) void progress(const char *format, ...);
/* Wipes the line, before anything else is printed. */
void progress_end(void);
