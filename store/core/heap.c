/* The heap of store/heap.h: blocks from memory/blocks.h, for which keys are evicted as needed. */
#include "store/heap.h"

#include <sys/mman.h>
#include <unistd.h>

#include "store/core/floor.h"
#include "store/core/lock.h"
#include "store/core/reclaim.h"

/* A session's cache of blocks is filled and drained by this share of its size at a time. */
#define BATCH_SHARE 16
#define CACHE_IDLE_MSEC 100
/* Even a busy cache is emptied this often, since each of its blocks may keep a page in use. */
#define CACHE_KEPT_MSEC 1000

/* Free cells that one session has cached can make another need a page. So they are taken in batches
 * only when any key can be evicted for that page. */
static size_t batch_to_cache(const struct store_session *session)
{
    size_t max = RELAXED_LOAD(session->store->cached_per_session);

    if (!RELAXED_LOAD(session->store->evicts_any))
        return 0;
    return MIN(max / BATCH_SHARE, max - MIN(session->blocks.bytes, max));
}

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
                       : blocks_alloc(heap, size, &session->blocks, batch_to_cache(session),
                                      reservation, &cost);
    } while (!block && cost && reclaim_memory(session, cost, 0));
    session_release_if_unlocked(session);
    return block;
}

static void *take_cached(struct store_session *session, size_t size)
{
    session->blocks_used_at = session->op.now;
    return block_cache_take(&session->blocks, &session->store->heap, &session->store->pool, size);
}

void *store_alloc(struct store_session *session, size_t size)
{
    void *block = take_cached(session, size);

    return block ? block : alloc_or_resize(session, NULL, size);
}

/* Frees `region`, or if that is NULL a batch of the session's cached blocks. A thread
 * that is evicting with no shard locked must keep what it has reserved so far. */
OUT_OF_LINE static void free_uncached(struct store_session *session, void *region)
{
    struct store *store = session->store;
    struct reservation freed = {.pool = &store->pool};
    /* Cached regions take memory from keys, so keep them only when any key can be evicted.
     * Otherwise they could make a write fail. */
    size_t max_cached = atomic_load(&store->evicts_any) ? atomic_load(&store->limit) / 16 : 0;
    size_t max_cells = RELAXED_LOAD(store->cached_per_session);

    if (region)
        blocks_free(&store->heap, region, max_cached, &freed);
    else
        block_cache_shrink(&session->blocks, &store->heap, max_cells - max_cells / BATCH_SHARE,
                           &freed);
    if (session_holds_any(session))
        reservation_move(&freed, &session->op.reservation, SIZE_MAX);
    pool_release(&freed);
}

void store_free(struct store_session *session, void *block)
{
    struct store *store = session->store;

    if (!block)
        return;
    if (block_is_region(&store->pool, block)) {
        free_uncached(session, block);
        return;
    }
    block_cache_add(&session->blocks, &store->pool, block);
    if (session->blocks.bytes > RELAXED_LOAD(store->cached_per_session))
        free_uncached(session, NULL);
}

void store_free_shared(struct store *store, void *block)
{
    struct reservation freed = {.pool = &store->pool};

    blocks_free(&store->heap, block, 0, &freed);
    pool_release(&freed);
}

size_t store_block_size(const struct store_session *session, const void *block)
{
    return block ? block_capacity(&session->store->pool, block) : 0;
}

static void *move_block(struct store_session *session, void *block, void *to, size_t len)
{
    memcpy(to, block, len);
    store_free(session, block);
    return to;
}

/* A region that grows moves to a cached one if it can. If it were always remapped, buffers would be
 * freed at sizes that nothing allocates, and would pile up unused. */
static void *resize_region(struct store_session *session, void *block, size_t capacity, size_t size)
{
    void *cached = size > capacity ? blocks_take_cached(&session->store->heap, size) : NULL;

    return cached ? move_block(session, block, cached, capacity)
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

/* The block may be a cached region, and so resident. All but its ends are returned to the kernel;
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

/* The block is not cached, since that would go on taking memory from keys. */
void store_uncharge(struct store_session *session, void *charge)
{
    if (charge)
        blocks_free(&session->store->heap, charge, 0, &session->op.reservation);
    session_release_if_unlocked(session);
}

void store_set_standing(struct store_session *session, size_t target)
{
    session->standing_target = target;
}

static size_t least_standing(const struct store_session *session)
{
    return session->standing_target / 2;
}

bool store_fill_standing(struct store_session *session, size_t extra)
{
    if (LIKELY(session->standing.bytes >= least_standing(session) + extra))
        return true;
    reclaim_standing(session, session->standing_target + extra, floor_for_messages(session), 0);
    session_release_if_unlocked(session);
    return session->standing.bytes >= least_standing(session) + extra;
}

bool store_standing_is_short(const struct store_session *session)
{
    const struct store *store = session->store;

    return !atomic_load(&store->evicts_any) &&
           session->standing.bytes + atomic_load(&store->pool.allowance) <
               least_standing(session) + floor_for_messages(session) &&
           (atomic_load(&store->evicts_none) || store_is_full(session));
}

void *store_alloc_standing(struct store_session *session, size_t size, size_t leave)
{
    struct reservation usable = {.pool = &session->store->pool};
    void *block = take_cached(session, size);
    size_t cost;

    if (block)
        return block;
    reservation_move(&session->standing, &usable,
                     session->standing.bytes - MIN(leave, session->standing.bytes));
    do {
        block = blocks_alloc(&session->store->heap, size, NULL, 0, &usable, &cost);
    } while (!block && cost && pool_reserve(&usable, cost, floor_for_messages(session)));
    reservation_move(&usable, &session->standing, SIZE_MAX);
    session_count_standing(session);
    return block;
}

void session_trim_standing(struct store_session *session)
{
    if (LIKELY(session->standing.bytes <= session->standing_target))
        return;
    reservation_move(&session->standing, &session->op.reservation,
                     session->standing.bytes - session->standing_target);
    session_count_standing(session);
}

void store_trim(struct store_session *session)
{
    block_cache_shrink(&session->blocks, &session->store->heap, 0, &session->op.reservation);
    session->blocks_emptied_at = session->op.now;
    session_trim_standing(session);
    session_release_if_unlocked(session);
}

/* A lone thread has the mutex to itself. And cached blocks could make a write fail, unless any key
 * can be evicted. */
void store_trim_if_due(struct store_session *session)
{
    msec_t now = session->op.now;

    if (session->store->threads == 1 || !RELAXED_LOAD(session->store->evicts_any) ||
        now - session->blocks_used_at >= CACHE_IDLE_MSEC ||
        now - session->blocks_emptied_at >= CACHE_KEPT_MSEC) {
        store_trim(session);
        return;
    }
    session_trim_standing(session);
    session_release_if_unlocked(session);
}

size_t store_heap_capacity(const struct store *store)
{
    size_t limit = atomic_load(&store->limit);

    /* A quarter is left for the index, the rest of the heap and the values being written. */
    if (atomic_load(&store->evicts_any))
        return limit - limit / 4;
    return MAX(atomic_load(&store->pool.floor), atomic_load(&store->pool.allowance));
}
