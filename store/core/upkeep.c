/* Background work, in slices short enough that no client notices one. */
#include "store/core/limit.h"
#include "store/core/lock.h"
#include "store/core/room.h"
#include "store/core/sizing.h"
#include "store/shard/garbage.h"
#include "store/shard/reshape.h"

/* Each of these comes to a few hundred entries. */
#define COLLECTIONS_PER_SLICE 8
#define COMPACTIONS_PER_SLICE 2
#define RELEASES_PER_SLICE 4
#define SHRINK_STEP (2 * PAGE_BYTES)

void store_tick(struct store_session *session)
{
    struct store *store = session->store;

    blocks_age(&store->heap, &session->visitor.purse);
    purse_empty(&session->visitor.purse);
    pool_age(&store->pool);
    pool_collapse(&store->pool);
    sizing_tick(session);
    session->upkeep_idle = 0;
}

static bool merge(struct store_session *session, struct shard *shard)
{
    uint32_t number;

    return shard_find_merge(shard, &number) && room_make(session, shard_merge_cost(shard), 0) &&
           shard_merge(shard, number, &session->visitor.purse);
}

/* An empty table still has a page, which adds up over many shards and databases. */
static void discard_empty_tables(struct shard *shard, struct visitor *visitor)
{
    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        if (shard->tables[db] && !shard->tables[db]->keys)
            shard_flush(shard, db, visitor);
    }
}

/* Garbage goes first: there is no point in moving it. */
static bool tend(struct store_session *session, struct shard *shard)
{
    struct visitor *visitor = &session->visitor;
    size_t steps = 0;

    discard_empty_tables(shard, visitor);
    for (; steps < COLLECTIONS_PER_SLICE && shard_has_garbage(shard, visitor->now); steps++)
        shard_collect(shard, visitor);
    if (steps == COLLECTIONS_PER_SLICE || merge(session, shard) ||
        shard_renumber(shard, &visitor->purse))
        return true;
    for (steps = 0; steps < COMPACTIONS_PER_SLICE && shard_compact(shard, visitor);)
        steps++;
    return steps == COMPACTIONS_PER_SLICE;
}

/* Takes the shards in turn until a whole round of them has had nothing to do. */
static bool tend_next_shard(struct store_session *session)
{
    struct store *store = session->store;

    while (session->upkeep_idle < store->shard_count) {
        unsigned number = session->upkeep_shard++ % store->shard_count;
        struct shard *shard = &store->shards[number];

        /* A mutex is not fair: taking it again at once could keep a client waiting for good. */
        bool locked = !atomic_load(&shard->waiters) && session_try_shard(session, number);
        bool worked =
            locked ? tend(session, shard) : shard_has_garbage(shard, session->visitor.now);

        store_unlock(session);
        session->upkeep_idle = worked ? 0 : session->upkeep_idle + 1;
        if (worked)
            return true;
    }
    return false;
}

/* Moves the pool's limit a step toward the store's. */
static bool follow_limit(struct store_session *session)
{
    struct pool *pool = &session->store->pool;
    struct purse *purse = &session->visitor.purse;
    size_t target = limit_for_pool(session->store), limit = pool_limit(pool);

    if (limit <= target) {
        pool_raise_limit(pool, target);
        return false;
    }

    size_t step = MIN(limit - target, SHRINK_STEP);
    size_t floor = room_floor(session->store);

    /* What was never touched can go all at once. */
    purse_fill(purse, MIN(limit - target, pool_untouched(pool)), floor);

    bool made = room_make(session, step, floor);

    pool_lower_limit(purse, MIN(limit - target, purse->bytes));
    purse_empty(purse);
    return made;
}

bool store_upkeep(struct store_session *session)
{
    bool more = follow_limit(session);

    if (more)
        session->upkeep_idle = 0;
    more |= tend_next_shard(session);
    /* Last, since releasing a page splits its huge page, and slows the work on its neighbours. */
    return more || pool_trim(&session->store->pool, RELEASES_PER_SLICE);
}
