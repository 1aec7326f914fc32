/* Feeds the server's samples from the requests of either protocol. Each worker has a sampler for
 * each command, so a rare command is counted exactly however frequent the others are. A request
 * that is not sampled costs one decrement. */
#pragma once

#include "server/dispatch/call.h"

/* A Redis command that takes longer than this is always counted, and stands only for itself. It is
 * more than a tick of the coarse clock, which any command may be charged. */
#define ALWAYS_SAMPLED_NSEC 16384000

/* The state from before a sampled request ran. */
struct sampling {
    uint64_t hits, misses; /* the worker's counters */
    int64_t began_at;      /* in nanoseconds; only for memcached, which has no other timing */
};

/* Samples more often the commands that have become rare. Call it before each batch. */
void sampling_begin_batch(struct call *call);

/* Counts a request of command `id`. If it returns true, run the handler between sampling_begin()
 * and sampling_end(), with the shards locked throughout. A request whose output fails is not
 * counted, since it will run again. */
bool sampling_is_due(struct call *call, unsigned id);
struct sampling sampling_begin(const struct call *call);
void sampling_end(struct call *call, const struct sampling *before, unsigned id, int64_t nsec);
/* Counts the time of a command that was not due, but took more than ALWAYS_SAMPLED_NSEC. */
void sampling_add_slow(struct call *call, unsigned id, int64_t nsec);

/* Counts a memcached request. If it returns true, call sampling_end_memcached() after the handler,
 * with the request's key or NULL. */
bool sampling_begin_memcached(struct call *call, struct sampling *before);
void sampling_end_memcached(struct call *call, const struct sampling *before,
                            const struct store_key *key);

/* About how many requests the key in argument `at` had in the last minute, or 0 if it is not among
 * the hot keys. */
uint64_t call_key_requests(const struct call *call, size_t at);
