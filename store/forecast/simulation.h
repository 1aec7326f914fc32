/* What the hit ratio would be with less memory, or more.
 *
 * Keys whose hash is below a threshold are a fair sample of all keys, and a cache that is scaled
 * down in the same proportion treats them as the whole would (SHARDS: Waldspurger and others,
 * FAST 2015). One such LRU cache is simulated for each size. When they hold more keys than there is
 * memory to remember, the threshold is lowered.
 *
 * One popular key, in the sample or out of it, would sway a ratio of sampled hits. So only misses
 * are counted, scaled up, and set against the true number of reads. The curve is then bent to pass
 * through the true hit ratio, which takes up much of the difference between LRU and the policy.
 *
 * Any thread may call these. The mutex is taken after any shard's. */
#pragma once

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>

#include "store/forecast/ghosts.h"
#include "store/util/invariant.h"
#include "store/util/macros.h"

/* One thread's reads of all keys, since it last met a sampled one. */
struct read_counts {
    uint64_t reads, misses;
};

enum access_kind {
    ACCESS_READ,
    ACCESS_USE, /* keeps the key in the cache, but is neither a hit nor a miss */
    ACCESS_WRITE,
    ACCESS_DELETE,
};

struct access {
    enum access_kind kind;
    uint64_t hash;
    unsigned db;
    size_t bytes; /* of the real entry; 0 if there is none */
    msec_t deadline, now;
};

/* The bytes that entries would have at each size, and what each takes besides its own. */
struct forecast_capacity {
    size_t bytes[FORECAST_SIZES];
    size_t per_key;
};

struct forecast {
    alignas(CACHE_LINE) _Atomic uint64_t threshold; /* 0 if the forecast is off */

    alignas(CACHE_LINE) pthread_mutex_t mutex;
    void *memory;
    size_t limit;
    struct ghosts ghosts;
    struct forecast_capacity capacity;
    double rate; /* the threshold, as a part of all hashes */
    msec_t origin;
    unsigned sweep_at, until_review;

    /* These fade as reads go by. */
    struct recent {
        double reads, misses, samples;
        double scaled_samples, misses_at[FORECAST_SIZES]; /* divided by the rate */
    } recent;
    double samples_since_decay; /* the samples that were to be expected since they last did */
};

/* The most that is resident, in a store with this limit. */
size_t forecast_bytes(size_t limit);

/* A forecast that is all zeros is off, and may be used as it is. */
bool forecast_open(struct forecast *forecast);
void forecast_close(struct forecast *forecast);

static inline bool forecast_is_on(const struct forecast *forecast)
{
    return forecast->memory;
}

static inline bool forecast_samples(const struct forecast *forecast, uint64_t hash)
{
    return UNLIKELY(hash < atomic_load_explicit(&forecast->threshold, memory_order_relaxed));
}

/* Starts afresh, unless the limit is the same. */
void forecast_set_limit(struct forecast *forecast, size_t limit);
/* Also removes some of the expired keys. */
void forecast_tick(struct forecast *forecast, const struct forecast_capacity *capacity, msec_t now);

/* For sampled keys only. Empties the tally. */
void forecast_note(struct forecast *forecast, const struct access *access,
                   struct read_counts *counts);
void forecast_flush(struct forecast *forecast, unsigned db);

struct store_forecast forecast_result(struct forecast *forecast);
