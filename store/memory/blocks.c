#include "store/memory/blocks.h"

#include "store/util/invariant.h"

#define REGION_HEADER CACHE_LINE /* holds the struct region */

static struct slab *search_slabs(struct blocks *blocks, size_t size)
{
    struct slab *slab = blocks->slabs;

    while (slab->cell_size < size)
        slab++;
    return slab;
}

void blocks_init(struct blocks *blocks, const struct pool *pool)
{
    *blocks = (struct blocks){0};
    pthread_mutex_init(&blocks->mutex, NULL);

    /* Each size class is at least a sixth larger than the last, and is widened to leave little of a
     * page unused. */
    for (size_t size = BLOCK_ALIGNMENT, id = 0; size <= PAGE_BYTES; id++) {
        size = PAGE_BYTES / (PAGE_BYTES / size) / BLOCK_ALIGNMENT * BLOCK_ALIGNMENT;
        INVARIANT(id < BLOCK_SLABS);
        slab_init(&blocks->slabs[id], pool, size, (unsigned)id);
        size = round_up(size + size / 6, BLOCK_ALIGNMENT);
    }
    for (size_t i = 0; i < COUNT_OF(blocks->slab_for); i++)
        blocks->slab_for[i] = search_slabs(blocks, i * BLOCK_ALIGNMENT)->id;
}

void blocks_destroy(struct blocks *blocks, struct reservation *reservation)
{
    blocks_free_cached(blocks, reservation);
    pthread_mutex_destroy(&blocks->mutex);
}

bool block_is_region(const struct pool *pool, const void *block)
{
    return (uintptr_t)block - (uintptr_t)pool->base >= pool->address_bytes;
}

static struct region region_of(const void *block)
{
    return *(const struct region *)((const char *)block - REGION_HEADER);
}

static void *block_in(struct region region)
{
    *(struct region *)region.data = region;
    return (char *)region.data + REGION_HEADER;
}

size_t block_capacity(const struct pool *pool, const void *block)
{
    if (block_is_region(pool, block))
        return region_of(block).bytes - REGION_HEADER;
    return cell_size(pool, cell_at(pool, block));
}

/* Returns the size of the reservation, from whose change unlock() updates `blocks->bytes`. */
static size_t lock(struct blocks *blocks, const struct reservation *reservation)
{
    pthread_mutex_lock(&blocks->mutex);
    return reservation->bytes;
}

static void unlock(struct blocks *blocks, const struct reservation *reservation,
                   size_t reserved_before)
{
    blocks->bytes += reserved_before - reservation->bytes;
    pthread_mutex_unlock(&blocks->mutex);
}

static struct region remove_cached(struct blocks *blocks, struct cached_region *cached)
{
    struct region region = cached->region;

    *cached = blocks->cached[--blocks->cached_count];
    blocks->cached_bytes -= region.bytes;
    return region;
}

/* Takes a cached region of `bytes`, or up to about an eighth more. Returns an empty region if there
 * is none. */
static struct region take_cached(struct blocks *blocks, size_t bytes)
{
    for (size_t i = blocks->cached_count; i--;) {
        size_t has = blocks->cached[i].region.bytes;

        if (has >= bytes && has <= bytes + MAX(bytes / 8, PAGE_BYTES / 2))
            return remove_cached(blocks, &blocks->cached[i]);
    }
    return (struct region){0};
}

static void *resize_locked(struct region region, size_t size, struct reservation *reservation,
                           size_t *cost)
{
    *cost = region_cost(&region, size + REGION_HEADER);
    if (*cost > reservation->bytes)
        return NULL;
    *cost = 0;
    return region_resize(&region, size + REGION_HEADER, reservation) ? block_in(region) : NULL;
}

static void *alloc_locked(struct blocks *blocks, size_t size, struct reservation *reservation,
                          size_t *cost)
{
    if (size > PAGE_BYTES) {
        struct region cached = take_cached(blocks, size + REGION_HEADER);

        return cached.data ? block_in(cached) : resize_locked(cached, size, reservation, cost);
    }

    struct slab *slab = search_slabs(blocks, size);

    *cost = slab_cost(slab);
    return *cost <= reservation->bytes
               ? cell_address(reservation->pool, slab_alloc(slab, reservation))
               : NULL;
}

void *blocks_alloc(struct blocks *blocks, size_t size, struct reservation *reservation,
                   size_t *cost)
{
    size_t before = lock(blocks, reservation);
    void *block = alloc_locked(blocks, size, reservation, cost);

    unlock(blocks, reservation, before);
    return block;
}

void *blocks_take_cached(struct blocks *blocks, size_t size)
{
    pthread_mutex_lock(&blocks->mutex);
    struct region cached = take_cached(blocks, size + REGION_HEADER);
    pthread_mutex_unlock(&blocks->mutex);

    return cached.data ? block_in(cached) : NULL;
}

void *blocks_resize(struct blocks *blocks, void *block, size_t size,
                    struct reservation *reservation, size_t *cost)
{
    size_t before = lock(blocks, reservation);

    INVARIANT(block_is_region(reservation->pool, block));
    block = resize_locked(region_of(block), size, reservation, cost);
    unlock(blocks, reservation, before);
    return block;
}

static void free_region(struct blocks *blocks, struct region region, size_t max_cached,
                        struct reservation *reservation)
{
    if (blocks->cached_count == CACHED_REGIONS ||
        blocks->cached_bytes + region.bytes > max_cached) {
        region_resize(&region, 0, reservation);
        return;
    }
    blocks->cached[blocks->cached_count++] = (struct cached_region){.region = region};
    blocks->cached_bytes += region.bytes;
}

static void free_cell(struct blocks *blocks, void *block, struct reservation *reservation)
{
    ref_t cell = cell_at(reservation->pool, block);

    slab_free(&blocks->slabs[cell_slab_id(reservation->pool, cell)], cell, reservation);
}

void blocks_free(struct blocks *blocks, void *block, size_t max_cached,
                 struct reservation *reservation)
{
    size_t before = lock(blocks, reservation);

    if (block_is_region(reservation->pool, block))
        free_region(blocks, region_of(block), max_cached, reservation);
    else
        free_cell(blocks, block, reservation);
    unlock(blocks, reservation, before);
}

void block_cache_empty(struct block_cache *cache, struct blocks *blocks,
                       struct reservation *reservation)
{
    if (!cache->bytes)
        return;

    size_t before = lock(blocks, reservation);

    for (void **list = cache->free; list < cache->free + BLOCK_SLABS; list++) {
        for (void **block; (block = *list); free_cell(blocks, block, reservation))
            *list = *block;
    }
    cache->bytes = 0;
    unlock(blocks, reservation, before);
}

void blocks_age(struct blocks *blocks, struct reservation *reservation)
{
    size_t before = lock(blocks, reservation);

    INVARIANT(blocks->cached_bytes <= blocks->bytes &&
              !blocks->cached_bytes == !blocks->cached_count);
    for (size_t i = blocks->cached_count; i--;) {
        if (blocks->cached[i].idle) {
            struct region region = remove_cached(blocks, &blocks->cached[i]);

            region_resize(&region, 0, reservation);
        } else {
            blocks->cached[i].idle = true;
        }
    }
    unlock(blocks, reservation, before);
}

void blocks_free_cached(struct blocks *blocks, struct reservation *reservation)
{
    blocks_age(blocks, reservation);
    blocks_age(blocks, reservation);
}

size_t blocks_bytes(struct blocks *blocks)
{
    pthread_mutex_lock(&blocks->mutex);
    size_t bytes = blocks->bytes;
    pthread_mutex_unlock(&blocks->mutex);

    return bytes;
}
