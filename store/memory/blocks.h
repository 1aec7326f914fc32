/* Blocks that never move, of any size: cells of a slab up to a page, and regions beyond.
 * Safe to call from any thread. */
#pragma once

#include "store/memory/region.h"
#include "store/memory/slab.h"

#define BLOCK_SLABS 40
#define SPARE_REGIONS 64

struct spare_region {
    struct region region;
    bool idle; /* since the last blocks_age() */
};

struct blocks {
    alignas(CACHE_LINE) pthread_mutex_t mutex;
    struct slab slabs[BLOCK_SLABS];
    size_t bytes; /* all that is resident, spares included */

    /* Freed regions wait here briefly, since a new one costs a page fault for every 4 KiB. */
    struct spare_region spares[SPARE_REGIONS];
    size_t spare_count, spare_bytes;
};

void blocks_init(struct blocks *blocks, const struct pool *pool);
void blocks_destroy(struct blocks *blocks, struct reservation *reservation);

/* Allocates, or makes `block` hold `size` without copying it. If the reservation is too light,
 * returns NULL and sets `*cost` to what it should hold; after any other failure `*cost` is 0. */
void *blocks_alloc(struct blocks *blocks, size_t size, struct reservation *reservation,
                   size_t *cost);
void *blocks_resize(struct blocks *blocks, void *block, size_t size,
                    struct reservation *reservation, size_t *cost);

/* A region is kept as a spare if all of them then come to no more than `max_spare` bytes. */
void blocks_free(struct blocks *blocks, void *block, size_t max_spare,
                 struct reservation *reservation);

size_t block_capacity(const struct pool *pool, const void *block);
bool block_is_region(const struct pool *pool, const void *block);

/* Frees the spares that were there at the last call too. */
void blocks_age(struct blocks *blocks, struct reservation *reservation);
size_t blocks_bytes(struct blocks *blocks);
