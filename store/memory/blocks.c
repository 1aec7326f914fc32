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

/* Counts what the heap has taken from, or given to, a reservation that had `before` bytes. */
static void count_change(struct blocks *blocks, const struct reservation *reservation,
                         size_t before)
{
    if (reservation->bytes != before)
        atomic_fetch_add(&blocks->bytes, before - reservation->bytes);
}

static bool resize_region(struct blocks *blocks, struct region *region, size_t bytes,
                          struct reservation *reservation)
{
    size_t before = reservation->bytes;
    bool is_resized = region_resize(region, bytes, reservation);

    count_change(blocks, reservation, before);
    return is_resized;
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

static void *resize_block(struct blocks *blocks, struct region region, size_t size,
                          struct reservation *reservation, size_t *cost)
{
    size += REGION_HEADER;
    *cost = region_cost(&region, size);
    if (*cost > reservation->bytes)
        return NULL;
    *cost = 0;
    return resize_region(blocks, &region, size, reservation) ? block_in(region) : NULL;
}

/* Releases the mutex for a while, since the pool may make a system call. */
static void add_page_locked(struct blocks *blocks, struct slab *slab,
                            struct reservation *reservation)
{
    size_t before = reservation->bytes;

    pthread_mutex_unlock(&blocks->mutex);
    page_t page = pool_alloc_page(reservation);
    pthread_mutex_lock(&blocks->mutex);

    if (slab->holes)
        pool_free_pages(reservation, page, page, 1);
    else
        slab_add_page(slab, reservation->pool, page);
    count_change(blocks, reservation, before);
}

void *blocks_alloc(struct blocks *blocks, size_t size, struct block_cache *cache, size_t batch,
                   struct reservation *reservation, size_t *cost)
{
    if (size > PAGE_BYTES) {
        void *cached = blocks_take_cached(blocks, size);

        return cached ? cached : resize_block(blocks, (struct region){0}, size, reservation, cost);
    }

    const struct pool *pool = reservation->pool;
    struct slab *slab = search_slabs(blocks, size);

    pthread_mutex_lock(&blocks->mutex);
    *cost = slab_cost(slab);
    if (*cost && *cost <= reservation->bytes)
        add_page_locked(blocks, slab, reservation);

    void *block = slab->holes ? cell_address(pool, slab_alloc(slab, reservation)) : NULL;

    for (; slab->holes && batch >= slab->cell_size; batch -= slab->cell_size)
        block_cache_add(cache, pool, cell_address(pool, slab_alloc(slab, reservation)));
    pthread_mutex_unlock(&blocks->mutex);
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
    INVARIANT(block_is_region(reservation->pool, block));
    return resize_block(blocks, region_of(block), size, reservation, cost);
}

static bool cache_region(struct blocks *blocks, struct region region, size_t max_cached)
{
    pthread_mutex_lock(&blocks->mutex);

    bool fits =
        blocks->cached_count < CACHED_REGIONS && blocks->cached_bytes + region.bytes <= max_cached;

    if (fits) {
        blocks->cached[blocks->cached_count++] = (struct cached_region){.region = region};
        blocks->cached_bytes += region.bytes;
    }
    pthread_mutex_unlock(&blocks->mutex);
    return fits;
}

static void free_cell(struct blocks *blocks, void *block, struct reservation *reservation)
{
    ref_t cell = cell_at(reservation->pool, block);
    size_t before = reservation->bytes;

    slab_free(&blocks->slabs[cell_slab_id(reservation->pool, cell)], cell, reservation);
    count_change(blocks, reservation, before);
}

void blocks_free(struct blocks *blocks, void *block, size_t max_cached,
                 struct reservation *reservation)
{
    if (block_is_region(reservation->pool, block)) {
        struct region region = region_of(block);

        if (!cache_region(blocks, region, max_cached))
            resize_region(blocks, &region, 0, reservation);
        return;
    }
    pthread_mutex_lock(&blocks->mutex);
    free_cell(blocks, block, reservation);
    pthread_mutex_unlock(&blocks->mutex);
}

void block_cache_shrink(struct block_cache *cache, struct blocks *blocks, size_t max_bytes,
                        struct reservation *reservation)
{
    if (cache->bytes <= max_bytes)
        return;
    pthread_mutex_lock(&blocks->mutex);
    for (const struct slab *slab = blocks->slabs; cache->bytes > max_bytes;) {
        void *block = block_cache_take(cache, blocks, reservation->pool, slab->cell_size);

        if (block)
            free_cell(blocks, block, reservation);
        else
            slab++;
    }
    pthread_mutex_unlock(&blocks->mutex);
}

void blocks_age(struct blocks *blocks, struct reservation *reservation)
{
    struct region idle[CACHED_REGIONS];
    size_t count = 0;

    pthread_mutex_lock(&blocks->mutex);
    INVARIANT(blocks->cached_bytes <= blocks->bytes &&
              !blocks->cached_bytes == !blocks->cached_count);
    for (size_t i = blocks->cached_count; i--;) {
        if (blocks->cached[i].idle)
            idle[count++] = remove_cached(blocks, &blocks->cached[i]);
        else
            blocks->cached[i].idle = true;
    }
    pthread_mutex_unlock(&blocks->mutex);
    while (count)
        resize_region(blocks, &idle[--count], 0, reservation);
}

void blocks_free_cached(struct blocks *blocks, struct reservation *reservation)
{
    blocks_age(blocks, reservation);
    blocks_age(blocks, reservation);
}
