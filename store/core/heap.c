/* The heap of store/heap.h: blocks from memory/blocks.h, for which keys are evicted as needed. */
#include "store/heap.h"

#include "store/core/lock.h"
#include "store/core/reclaim.h"

/* Allocates a block, or resizes `region` if it is not NULL, reclaiming memory until it fits. */
static void *alloc_or_resize(struct store_session *session, void *region, size_t size)
{
    struct blocks *heap = &session->store->heap;
    struct reservation *reservation = &session->op.reservation;
    size_t cost;
    void *block;

    if (size > session->store->pool.address_bytes)
        return NULL;
    do {
        block = region ? blocks_resize(heap, region, size, reservation, &cost)
                       : blocks_alloc(heap, size, reservation, &cost);
    } while (!block && cost && reclaim_memory(session, cost, 0));
    session_release_if_unlocked(session);
    return block;
}

void *store_alloc(struct store_session *session, size_t size)
{
    return alloc_or_resize(session, NULL, size);
}

void store_free(struct store_session *session, void *block)
{
    struct store *store = session->store;

    if (!block)
        return;
    /* Spare regions take memory from keys, so keep them only when any key can be evicted. Otherwise
     * they could make a write fail. */
    size_t max_spare = atomic_load(&store->evicts_any) ? atomic_load(&store->limit) / 16 : 0;

    blocks_free(&store->heap, block, max_spare, &session->op.reservation);
    session_release_if_unlocked(session);
}

void *store_realloc(struct store_session *session, void *block, size_t size)
{
    if (!block)
        return store_alloc(session, size);

    const struct pool *pool = &session->store->pool;
    size_t capacity = block_capacity(pool, block);

    if (size <= capacity && size >= capacity / 2)
        return block;
    if (size > PAGE_BYTES && block_is_region(pool, block))
        return alloc_or_resize(session, block, size);

    void *moved = store_alloc(session, size);

    if (!moved)
        return size <= capacity ? block : NULL;
    memcpy(moved, block, MIN(size, capacity));
    store_free(session, block);
    return moved;
}

size_t store_heap_capacity(const struct store *store)
{
    size_t limit = atomic_load(&store->limit), headroom = reclaim_headroom(store);

    /* A quarter is left for the index, the rest of the heap and the values being written. */
    return headroom ? MAX(headroom, atomic_load(&store->pool.allowance)) : limit - limit / 4;
}
