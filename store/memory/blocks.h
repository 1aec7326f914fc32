/* The heap's allocator. Blocks have any size and never move: up to a page they are cells of a slab,
 * and beyond that, regions. Any thread may call these functions. */
#pragma once

#include "store/memory/region.h"
#include "store/memory/slab.h"

#define BLOCK_SLABS 40
#define SPARE_REGIONS 64

struct spare_region {
    struct region region;
    bool idle; /* unused since the last blocks_age() */
};

struct blocks {
    alignas(CACHE_LINE) pthread_mutex_t mutex;
    struct slab slabs[BLOCK_SLABS];
    size_t bytes; /* all that is resident, spares included */

    /* Freed regions are cached briefly, since a new one costs a page fault for every 4 KiB. */
    struct spare_region spares[SPARE_REGIONS];
    size_t spare_count, spare_bytes;
};

void blocks_init(struct blocks *blocks, const struct pool *pool);
void blocks_destroy(struct blocks *blocks, struct reservation *reservation);

/* blocks_alloc() allocates a block. blocks_resize() resizes a block that is a region, without
 * copying, and returns its new address. If the reservation is too small, both return NULL and set
 * `*cost` to what it must hold. If the kernel refuses, they return NULL with `*cost` 0. */
void *blocks_alloc(struct blocks *blocks, size_t size, struct reservation *reservation,
                   size_t *cost);
void *blocks_resize(struct blocks *blocks, void *block, size_t size,
                    struct reservation *reservation, size_t *cost);

/* Returns a block of `size` bytes if a spare region has about that size, and otherwise NULL. */
void *blocks_take_spare(struct blocks *blocks, size_t size);

/* Frees a block. A region is kept as a spare if the spares then total at most `max_spare` bytes. */
void blocks_free(struct blocks *blocks, void *block, size_t max_spare,
                 struct reservation *reservation);

size_t block_capacity(const struct pool *pool, const void *block);
bool block_is_region(const struct pool *pool, const void *block);

/* Frees the spare regions that have not been reused since the last call. */
void blocks_age(struct blocks *blocks, struct reservation *reservation);
size_t blocks_bytes(struct blocks *blocks);
