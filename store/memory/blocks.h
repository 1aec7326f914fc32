/* The heap's allocator. Blocks have any size and never move: up to a page they are cells of a slab,
 * and beyond that, regions. Any thread may call these functions. The mutex is never held during a
 * system call. */
#pragma once

#include "store/memory/region.h"
#include "store/memory/slab.h"

#define BLOCK_SLABS 40
#define CACHED_REGIONS 64
#define BLOCK_ALIGNMENT 16

struct cached_region {
    struct region region;
    bool idle; /* unused since the last blocks_age() */
};

struct blocks {
    uint8_t slab_for[PAGE_BYTES / BLOCK_ALIGNMENT + 1]; /* by size; never changes */

    alignas(CACHE_LINE) pthread_mutex_t mutex;
    struct slab slabs[BLOCK_SLABS];
    _Atomic size_t bytes; /* all that is resident, cached regions included */

    /* Freed regions are cached briefly, since a new one costs a page fault for every 4 KiB. */
    struct cached_region cached[CACHED_REGIONS];
    size_t cached_count, cached_bytes;
};

/* Free cells that one thread keeps, to use them without the mutex. They come and go in batches. */
struct block_cache {
    size_t bytes;
    void *free[BLOCK_SLABS]; /* lists, linked through the blocks' first words */
};

void blocks_init(struct blocks *blocks, const struct pool *pool);
void blocks_destroy(struct blocks *blocks, struct reservation *reservation);

/* blocks_alloc() allocates a block. blocks_resize() resizes a block that is a region, without
 * copying, and returns its new address. If the reservation is too small, both return NULL and set
 * `*cost` to what it must hold. If the kernel refuses, they return NULL with `*cost` 0.
 * blocks_alloc() also moves up to `batch` bytes of free cells of the same size to the cache. */
void *blocks_alloc(struct blocks *blocks, size_t size, struct block_cache *cache, size_t batch,
                   struct reservation *reservation, size_t *cost);
void *blocks_resize(struct blocks *blocks, void *block, size_t size,
                    struct reservation *reservation, size_t *cost);

/* Returns a block of `size` bytes if a cached region has about that size, and otherwise NULL. */
void *blocks_take_cached(struct blocks *blocks, size_t size);

/* Frees a block. A region is cached if the cached ones then total at most `max_cached` bytes. */
void blocks_free(struct blocks *blocks, void *block, size_t max_cached,
                 struct reservation *reservation);

size_t block_capacity(const struct pool *pool, const void *block);
bool block_is_region(const struct pool *pool, const void *block);

/* Frees all cached regions. */
void blocks_free_cached(struct blocks *blocks, struct reservation *reservation);
/* Frees the cached regions that have not been reused since the last call. */
void blocks_age(struct blocks *blocks, struct reservation *reservation);

/* Returns NULL if the cache has no block for this size. */
static inline void *block_cache_take(struct block_cache *cache, const struct blocks *blocks,
                                     const struct pool *pool, size_t size)
{
    if (size > PAGE_BYTES)
        return NULL;

    void **list = &cache->free[blocks->slab_for[(size + BLOCK_ALIGNMENT - 1) / BLOCK_ALIGNMENT]];
    void **block = *list;

    if (block) {
        *list = *block;
        cache->bytes -= pool->classes[page_at(pool, block)].cell_size;
    }
    return block;
}

/* The block must be a cell. */
static inline void block_cache_add(struct block_cache *cache, const struct pool *pool, void *block)
{
    const struct page_class *class = &pool->classes[page_at(pool, block)];

    *(void **)block = cache->free[class->slab_id];
    cache->free[class->slab_id] = block;
    cache->bytes += class->cell_size;
}

/* Frees blocks until the cache has at most `max_bytes`. */
void block_cache_shrink(struct block_cache *cache, struct blocks *blocks, size_t max_bytes,
                        struct reservation *reservation);
