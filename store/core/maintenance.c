/* Background work, in slices short enough that no client notices one. */
#include "store/core/internal.h"
#include "store/core/lock.h"
#include "store/core/reclaim.h"
#include "store/core/sizing.h"
#include "store/shard/garbage.h"
#include "store/shard/index_resize.h"

/* Each of these comes to a few hundred entries. */
#define COLLECTIONS_PER_SLICE 8
#define COMPACTIONS_PER_SLICE 2
#define RELEASES_PER_SLICE 4
#define SHRINK_STEP (2 * PAGE_BYTES)

void store_tick(struct store_session *session)
{
    struct store *store = session->store;

    blocks_age(&store->heap, &session->op.reservation);
    pool_release(&session->op.reservation);
    pool_age(&store->pool);
    pool_collapse(&store->pool);
    sizing_tick(session);
    session->maintenance_idle = 0;
}

static bool merge(struct store_session *session, struct shard *shard)
{
    uint32_t number;

    return shard_find_merge(shard, &number) &&
           reclaim_memory(session, shard_merge_cost(shard), 0) &&
           shard_merge(shard, number, &session->op.reservation);
}

/* An empty table still has a page, which adds up over many shards and databases. */
static void discard_empty_tables(struct shard *shard, struct op_context *op)
{
    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        if (shard->tables[db] && !shard->tables[db]->keys)
            shard_flush(shard, db, op);
    }
}

/* Garbage goes first: there is no point in moving it. */
static bool maintain_shard(struct store_session *session, struct shard *shard)
{
    struct op_context *op = &session->op;
    size_t steps = 0;

    discard_empty_tables(shard, op);
    for (; steps < COLLECTIONS_PER_SLICE && shard_has_garbage(shard, op->now); steps++)
        shard_collect(shard, op);
    if (steps == COLLECTIONS_PER_SLICE || merge(session, shard) ||
        shard_renumber(shard, &op->reservation))
        return true;
    for (steps = 0; steps < COMPACTIONS_PER_SLICE && shard_compact(shard, op);)
        steps++;
    return steps == COMPACTIONS_PER_SLICE;
}

/* Takes the shards in turn until a whole round of them has had nothing to do. */
static bool maintain_next_shard(struct store_session *session)
{
    struct store *store = session->store;

    while (session->maintenance_idle < store->shard_count) {
        unsigned number = session->maintenance_shard++ % store->shard_count;
        struct shard *shard = &store->shards[number];

        /* A mutex is not fair: taking it again at once could keep a client waiting for good. */
        bool locked = !atomic_load(&shard->waiters) && session_try_shard(session, number);
        bool worked =
            locked ? maintain_shard(session, shard) : shard_has_garbage(shard, session->op.now);

        store_unlock(session);
        session->maintenance_idle = worked ? 0 : session->maintenance_idle + 1;
        if (worked)
            return true;
    }
    return false;
}

/* Moves the pool's limit a step toward the store's. */
static bool follow_limit(struct store_session *session)
{
    struct pool *pool = &session->store->pool;
    struct reservation *reservation = &session->op.reservation;
    size_t target = limit_for_pool(session->store), limit = pool_limit(pool);

    if (limit <= target) {
        pool_raise_limit(pool, target);
        return false;
    }

    size_t step = MIN(limit - target, SHRINK_STEP);
    size_t headroom = reclaim_headroom(session->store);

    /* What was never touched can go all at once. */
    pool_reserve(reservation, MIN(limit - target, pool_untouched(pool)), headroom);

    bool reclaimed = reclaim_memory(session, step, headroom);

    pool_lower_limit(reservation, MIN(limit - target, reservation->bytes));
    pool_release(reservation);
    return reclaimed;
}

bool store_maintain(struct store_session *session)
{
    bool more = follow_limit(session);

    if (more)
        session->maintenance_idle = 0;
    more |= maintain_next_shard(session);
    /* Last, since releasing a page splits its huge page, and slows the work on its neighbours. */
    return more || pool_trim(&session->store->pool, RELEASES_PER_SLICE);
}
