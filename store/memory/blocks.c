#include "store/memory/blocks.h"

#include "store/util/invariant.h"

#define ALIGNMENT 16
#define REGION_HEADER CACHE_LINE /* holds the struct region */

void blocks_init(struct blocks *blocks, const struct pool *pool)
{
    *blocks = (struct blocks){0};
    pthread_mutex_init(&blocks->mutex, NULL);

    /* Each size class is at least a sixth larger than the last, and is widened to leave little of a
     * page unused. */
    for (size_t size = ALIGNMENT, id = 0; size <= PAGE_BYTES; id++) {
        size = PAGE_BYTES / (PAGE_BYTES / size) / ALIGNMENT * ALIGNMENT;
        INVARIANT(id < BLOCK_SLABS);
        slab_init(&blocks->slabs[id], pool, size, (unsigned)id);
        size = round_up(size + size / 6, ALIGNMENT);
    }
}

void blocks_destroy(struct blocks *blocks, struct reservation *reservation)
{
    while (blocks->spare_count)
        region_resize(&blocks->spares[--blocks->spare_count].region, 0, reservation);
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

static struct region remove_spare(struct blocks *blocks, struct spare_region *spare)
{
    struct region region = spare->region;

    *spare = blocks->spares[--blocks->spare_count];
    blocks->spare_bytes -= region.bytes;
    return region;
}

/* Takes a spare region of `bytes`, or up to about an eighth more. Returns an empty region if there
 * is none. */
static struct region take_spare(struct blocks *blocks, size_t bytes)
{
    for (size_t i = blocks->spare_count; i--;) {
        size_t has = blocks->spares[i].region.bytes;

        if (has >= bytes && has <= bytes + MAX(bytes / 8, PAGE_BYTES / 2))
            return remove_spare(blocks, &blocks->spares[i]);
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
        struct region spare = take_spare(blocks, size + REGION_HEADER);

        return spare.data ? block_in(spare) : resize_locked(spare, size, reservation, cost);
    }

    struct slab *slab = blocks->slabs;

    while (slab->cell_size < size)
        slab++;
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

void *blocks_take_spare(struct blocks *blocks, size_t size)
{
    pthread_mutex_lock(&blocks->mutex);
    struct region spare = take_spare(blocks, size + REGION_HEADER);
    pthread_mutex_unlock(&blocks->mutex);

    return spare.data ? block_in(spare) : NULL;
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

static void free_region(struct blocks *blocks, struct region region, size_t max_spare,
                        struct reservation *reservation)
{
    if (blocks->spare_count == SPARE_REGIONS || blocks->spare_bytes + region.bytes > max_spare) {
        region_resize(&region, 0, reservation);
        return;
    }
    blocks->spares[blocks->spare_count++] = (struct spare_region){.region = region};
    blocks->spare_bytes += region.bytes;
}

void blocks_free(struct blocks *blocks, void *block, size_t max_spare,
                 struct reservation *reservation)
{
    size_t before = lock(blocks, reservation);

    if (block_is_region(reservation->pool, block)) {
        free_region(blocks, region_of(block), max_spare, reservation);
    } else {
        ref_t cell = cell_at(reservation->pool, block);

        slab_free(&blocks->slabs[cell_slab_id(reservation->pool, cell)], cell, reservation);
    }
    unlock(blocks, reservation, before);
}

void blocks_age(struct blocks *blocks, struct reservation *reservation)
{
    size_t before = lock(blocks, reservation);

    INVARIANT(blocks->spare_bytes <= blocks->bytes && !blocks->spare_bytes == !blocks->spare_count);
    for (size_t i = blocks->spare_count; i--;) {
        if (blocks->spares[i].idle) {
            struct region region = remove_spare(blocks, &blocks->spares[i]);

            region_resize(&region, 0, reservation);
        } else {
            blocks->spares[i].idle = true;
        }
    }
    unlock(blocks, reservation, before);
}

size_t blocks_bytes(struct blocks *blocks)
{
    pthread_mutex_lock(&blocks->mutex);
    size_t bytes = blocks->bytes;
    pthread_mutex_unlock(&blocks->mutex);

    return bytes;
}
