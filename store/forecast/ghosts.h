/* What is remembered of the sampled keys: a hash table, and one list in order of use.
 *
 * The caches of every size share the list. Each holds some of its ghosts, and keeps a cursor behind
 * which it holds none. A cursor only moves forward, so finding a victim takes constant time on
 * average.
 *
 *     oldest  o--o--o--o--o--o--o--o--o--o  newest
 *             ^400%       ^200% ^100% ...
 */
#pragma once

#include "store/forecast.h"
#include "store/types.h"

#define MAX_GHOSTS 8192

typedef uint16_t ghost_id; /* 0 is the head of the list, and otherwise means none */

struct ghost {
    uint32_t position, rest; /* the halves of the key's hash */
    uint32_t bytes;
    uint32_t lifetime; /* as last written */
    uint32_t
        deadlines[FORECAST_SIZES]; /* they differ, since each cache refills at its own misses */
    ghost_id chain, older, newer;
    uint16_t db : 4;
    uint16_t held : FORECAST_SIZES;   /* the caches that have the key; none if the ghost is free */
    uint16_t hit_in : FORECAST_SIZES; /* those that had it when the real one has just missed */
};

struct ghosts {
    struct ghost *all; /* from 1 to `used` */
    ghost_id *buckets;
    unsigned capacity, used, count;
    ghost_id free;
    struct ghost_cache {
        uint64_t bytes;
        unsigned count;
        ghost_id cursor;
    } caches[FORECAST_SIZES];
};

/* Lays an empty table out in memory that is zero. */
void ghosts_init(struct ghosts *ghosts, void *memory, size_t bytes);

struct ghost *ghosts_find(const struct ghosts *ghosts, uint64_t hash, unsigned db);
/* The table must not be full. Follow it with ghosts_use(). */
struct ghost *ghosts_add(struct ghosts *ghosts, uint64_t hash, unsigned db);

/* Makes a ghost the newest in every cache, with this size. */
void ghosts_use(struct ghosts *ghosts, struct ghost *ghost, uint32_t bytes);
/* Takes a ghost out of a set of caches. It is freed once none holds it. */
void ghosts_drop(struct ghosts *ghosts, struct ghost *ghost, unsigned caches);
/* Drops the oldest ghost of a cache that is not empty. */
void ghosts_evict(struct ghosts *ghosts, size_t cache);

#define ALL_CACHES ((1U << FORECAST_SIZES) - 1)
#define GHOST_BYTES (sizeof(struct ghost) + sizeof(ghost_id))

#define FOR_EACH_GHOST(ghost, ghosts)                                                           \
    for (struct ghost * (ghost) = (ghosts)->all + 1; (ghost) <= (ghosts)->all + (ghosts)->used; \
         (ghost)++)
