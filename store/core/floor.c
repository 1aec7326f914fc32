#include "store/core/floor.h"

#include "store/core/reclaim.h"

#define LIMIT_SHARE 16
#define MAX_FIRST_SHARE (2 * MIB)
#define RAISE_STEP (2 * PAGE_BYTES)
#define MAX_FREE_AFTER_LOAD (8 * MIB)

static size_t floor_with(const struct store *store, size_t max_share)
{
    size_t share = MIN(atomic_load(&store->limit) / LIMIT_SHARE, max_share);

    return MAX(share, atomic_load(&store->min_floor)) + floor_for_largest(store);
}

size_t floor_at_first(const struct store *store)
{
    return floor_with(store, MAX_FIRST_SHARE);
}

static size_t target(const struct store *store)
{
    return atomic_load(&store->evicts_any) ? 0 : floor_with(store, SIZE_MAX);
}

void floor_update(struct store *store)
{
    size_t floor = atomic_load(&store->pool.floor);
    size_t wanted = MIN(target(store), MAX(floor, atomic_load(&store->pool.allowance)));

    if (atomic_load(&store->evicts_none))
        wanted = target(store);
    if (wanted != floor)
        atomic_store(&store->pool.floor, wanted);
}

bool floor_raise(struct store_session *session)
{
    struct store *store = session->store;

    floor_update(store);

    size_t floor = atomic_load(&store->pool.floor), wanted = target(store);

    if (floor >= wanted)
        return false;

    bool has_freed = reclaim_memory(session, RAISE_STEP, floor);

    pool_release(&session->op.reservation);
    atomic_store(&store->pool.floor, has_freed ? MIN(floor + RAISE_STEP, wanted) : wanted);
    return has_freed;
}

void floor_note_value(struct store *store, size_t len)
{
    if (len > atomic_load(&store->largest_value)) {
        atomic_store(&store->largest_value, len);
        floor_update(store);
    }
}

void store_set_min_floor(struct store *store, size_t bytes)
{
    atomic_store(&store->min_floor, bytes);
    floor_update(store);
}

void store_set_loading(struct store_session *session, bool is_loading)
{
    /* A load ends by freeing what it can, or the first clients and trainings would evict keys. */
    store_pack(session, MIN(atomic_load(&session->store->limit) / 8, MAX_FREE_AFTER_LOAD));
    session->is_loading = session->may_pack = is_loading;
    session->keeps_earlier_layout = false;
}

void store_keep_earlier_layout(struct store_session *session)
{
    session->keeps_earlier_layout = true;
}
