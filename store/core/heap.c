/* The heap of store/heap.h: blocks from memory/blocks.h, for which keys are evicted as needed. */
#include "store/heap.h"

#include <sys/mman.h>
#include <unistd.h>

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

static void *move_block(struct store_session *session, void *block, void *to, size_t len)
{
    memcpy(to, block, len);
    store_free(session, block);
    return to;
}

/* A region that grows moves to a spare if there is one. If it were always remapped, buffers would
 * be freed at sizes that nothing allocates, and their spares would pile up unused. */
static void *resize_region(struct store_session *session, void *block, size_t capacity, size_t size)
{
    void *spare = size > capacity ? blocks_take_spare(&session->store->heap, size) : NULL;

    return spare ? move_block(session, block, spare, capacity)
                 : alloc_or_resize(session, block, size);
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
        return resize_region(session, block, capacity, size);

    void *moved = store_alloc(session, size);

    if (!moved)
        return size <= capacity ? block : NULL;
    return move_block(session, block, moved, MIN(size, capacity));
}

/* The block may be a spare region, and so resident. All but its ends are returned to the kernel;
 * the two extra pages keep that range inside the block, however madvise() rounds it. */
bool store_charge(struct store_session *session, void **charge, size_t bytes)
{
    size_t page = (size_t)getpagesize();
    char *block = store_realloc(session, *charge, bytes + 2 * page);

    if (!block)
        return false;
    *charge = block;
    madvise(block + (page - (uintptr_t)block % page), bytes, MADV_DONTNEED);
    return true;
}

/* The block is not kept as a spare region, since that would go on taking memory from keys. */
void store_uncharge(struct store_session *session, void *charge)
{
    if (charge)
        blocks_free(&session->store->heap, charge, 0, &session->op.reservation);
    session_release_if_unlocked(session);
}

/* When keys cannot be evicted, the spare leaves this much for the buffers of connections. */
static size_t left_free(const struct store *store)
{
    return atomic_load(&store->evicts_any) ? 0 : 256 * KIB;
}

/* Unlocks the spare, and releases what it has beyond `max_bytes`. */
static void unlock_spare(struct store *store, size_t max_bytes)
{
    struct reservation excess = {.pool = &store->pool};

    if (store->spare.bytes > max_bytes) {
        excess.bytes = store->spare.bytes - max_bytes;
        store->spare.bytes = max_bytes;
        pool_release(&excess);
    }
    RELAXED_STORE(store->spare_bytes, store->spare.bytes);
    pthread_mutex_unlock(&store->spare_mutex);
}

void store_fill_spare(struct store_session *session, size_t target, size_t bytes)
{
    struct store *store = session->store;
    struct reservation *own = &session->op.reservation;
    size_t has = RELAXED_LOAD(store->spare_bytes);

    if (LIKELY(has >= target / 2 + bytes && target == RELAXED_LOAD(store->spare_target)))
        return;
    RELAXED_STORE(store->spare_target, target);

    size_t missing = target + bytes - MIN(has, target + bytes);

    reclaim_memory(session, missing, left_free(store));
    missing = MIN(missing, own->bytes);
    own->bytes -= missing;
    pthread_mutex_lock(&store->spare_mutex);
    store->spare.bytes += missing;
    unlock_spare(store, target + bytes);
    session_release_if_unlocked(session);
}

bool store_spare_is_short(const struct store *store)
{
    return !atomic_load(&store->evicts_any) &&
           RELAXED_LOAD(store->spare_bytes) + atomic_load(&store->pool.allowance) <
               RELAXED_LOAD(store->spare_target) / 2 + left_free(store);
}

void *store_alloc_spare(struct store *store, size_t size)
{
    size_t cost;
    void *block;

    pthread_mutex_lock(&store->spare_mutex);
    do {
        block = blocks_alloc(&store->heap, size, &store->spare, &cost);
    } while (!block && cost && pool_reserve(&store->spare, cost, left_free(store)));
    unlock_spare(store, SIZE_MAX);
    return block;
}

void store_free_spare(struct store *store, void *block)
{
    if (!block)
        return;
    pthread_mutex_lock(&store->spare_mutex);

    size_t before = store->spare.bytes;

    blocks_free(&store->heap, block, 0, &store->spare);
    unlock_spare(store, MAX(before, RELAXED_LOAD(store->spare_target)));
}

size_t store_heap_capacity(const struct store *store)
{
    size_t limit = atomic_load(&store->limit), headroom = reclaim_headroom(store);

    /* A quarter is left for the index, the rest of the heap and the values being written. */
    return headroom ? MAX(headroom, atomic_load(&store->pool.allowance)) : limit - limit / 4;
}
