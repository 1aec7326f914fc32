/* Ghosts: the forecast's records of sampled keys, in a hash table and one LRU list. The forecast's
 * mutex protects them, and nothing here allocates.
 *
 * The simulated caches of every size share the list. Each cache holds some of the ghosts, and has a
 * cursor that is at or before the oldest of them. A cursor only moves forward, so finding a victim
 * takes constant time on average.
 *
 *     oldest  o--o--o--o--o--o--o--o--o--o  newest
 *             ^400%       ^200% ^100% ...
 */
#pragma once

#include "store/forecast.h"
#include "store/types.h"

#define MAX_GHOSTS 8192

/* The caches: one for each of the forecast's sizes, and then the parts of admission.h's. */
enum { CURRENT_SIZE = 2, WINDOW_CACHE = FORECAST_SIZES, HISTORY_CACHE, MAIN_CACHE, CACHES };

typedef uint16_t ghost_id; /* 0 is the head of the list, and otherwise means none */

struct ghost {
    uint32_t position, rest : 28; /* the halves of the key's hash */
    uint32_t db : 4;
    uint32_t bytes;
    uint32_t lifetime;                  /* the TTL of the last write, in ticks */
    uint32_t deadlines[FORECAST_SIZES]; /* per cache, since each refills after its own misses */
    ghost_id chain, older, newer;
    uint16_t held : CACHES;           /* the caches that have the key; none if the ghost is free */
    uint16_t hit_in : FORECAST_SIZES; /* the caches that hit on the real cache's latest miss */
    uint16_t awaits_refill : 1;       /* the latest access was such a miss */
};

struct ghosts {
    struct ghost *all; /* ghosts have ids from 1 to `used` */
    ghost_id *buckets;
    unsigned capacity, used, count;
    ghost_id free;
    struct ghost_cache {
        uint64_t bytes;
        unsigned count;
        ghost_id cursor;
    } caches[CACHES];
};

/* Creates an empty table in `memory`, which must be zeroed. */
void ghosts_init(struct ghosts *ghosts, void *memory, size_t bytes);

/* Returns NULL if the key has no ghost. */
struct ghost *ghosts_find(const struct ghosts *ghosts, uint64_t hash, unsigned db);
/* Adds a ghost, which the caller must pass to ghosts_use() next. The table must not be full. */
struct ghost *ghosts_add(struct ghosts *ghosts, uint64_t hash, unsigned db);

/* Makes a ghost the newest in its caches and those in the mask `caches`, with this size. */
void ghosts_use(struct ghosts *ghosts, struct ghost *ghost, uint32_t bytes, unsigned caches);
/* Changes a ghost's size, but not its age. */
void ghosts_resize(struct ghosts *ghosts, struct ghost *ghost, uint32_t bytes);
/* Removes a ghost from the caches in the mask `caches`, and frees it once no cache holds it. */
void ghosts_drop(struct ghosts *ghosts, struct ghost *ghost, unsigned caches);
/* Drops the oldest ghost of a cache that is not empty. */
void ghosts_evict(struct ghosts *ghosts, size_t cache);

#define ALL_SIZES ((1U << FORECAST_SIZES) - 1)
#define ALL_CACHES ((1U << CACHES) - 1)
#define GHOST_BYTES (sizeof(struct ghost) + sizeof(ghost_id))

#define FOR_EACH_GHOST(ghost, ghosts)                                                           \
    for (struct ghost * (ghost) = (ghosts)->all + 1; (ghost) <= (ghosts)->all + (ghosts)->used; \
         (ghost)++)
