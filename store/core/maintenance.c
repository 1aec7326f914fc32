/* Background maintenance, in slices short enough that clients see no added latency. */
#include "store/compression.h"
#include "store/compression/passes.h"
#include "store/core/floor.h"
#include "store/core/lock.h"
#include "store/core/policy_switch.h"
#include "store/core/reclaim.h"
#include "store/core/sizing.h"
#include "store/heap.h"
#include "store/shard/garbage.h"
#include "store/shard/index_resize.h"
#include "store/shard/pattern_sweep.h"

/* Each of these limits amounts to the work of a few hundred entries. */
#define COLLECTIONS_PER_SLICE 8
#define COMPACTIONS_PER_SLICE 2
#define RELEASES_PER_SLICE 4
#define SHRINK_STEP (2 * PAGE_BYTES)
#define KEPT_FOR_COMPRESSION (5 * MIB / 2)
#define FORCED_STEP_ODDS 16 /* so that writers cannot put a lower limit off for ever */

void store_tick(struct store_session *session)
{
    struct store *store = session->store;

    blocks_age(&store->heap, &session->op.reservation);
    store_trim(session);
    pool_age(&store->pool);
    /* A huge page can take milliseconds to make, which must not add to those of compression. */
    if (!store_is_compressing(session))
        pool_collapse(&store->pool);
    sizing_tick(session);
    compression_tick(session);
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

/* True if shard_collect() is due. */
static bool must_collect(const struct shard *shard, msec_t now)
{
    return shard_has_garbage(shard, now) && !shard_sweeps_patterns(shard);
}

/* Does one slice of work on a locked shard, and returns true if more may remain. Garbage is
 * collected first, so that merging and compaction do not move it. They do not wait for patterns,
 * since clients may keep adding those. */
static bool maintain_shard(struct store_session *session, struct shard *shard)
{
    struct op_context *op = &session->op;
    size_t steps = 0;

    discard_empty_tables(shard, op);
    for (size_t work = 0; work < SWEEP_SLICE_WORK && shard_sweeps_patterns(shard);)
        work += shard_sweep_patterns(shard, op).work;
    for (; steps < COLLECTIONS_PER_SLICE && must_collect(shard, op->now); steps++)
        shard_collect(shard, op);
    if (steps == COLLECTIONS_PER_SLICE || merge(session, shard) ||
        shard_renumber(shard, &op->reservation))
        return true;
    for (steps = 0; steps < COMPACTIONS_PER_SLICE && shard_compact(shard, op);)
        steps++;
    return steps == COMPACTIONS_PER_SLICE || shard->dbs_with_patterns;
}

/* Maintains the shards in turn until one has work. Returns false once a whole round has had
 * none. */
static bool maintain_next_shard(struct store_session *session)
{
    struct store *store = session->store;

    while (session->maintenance_idle < store->shard_count) {
        unsigned number = session->maintenance_shard++ % store->shard_count;
        struct shard *shard = &store->shards[number];

        /* Skip a shard that has waiters: mutexes are not fair, so relocking could starve a
         * client. */
        bool locked = !atomic_load(&shard->waiters) && session_try_shard(session, number);
        bool worked =
            locked ? maintain_shard(session, shard) : shard_has_garbage(shard, session->op.now);

        worked |= locked && policy_switch_shard(session, shard);
        store_unlock(session);
        session->maintenance_idle = worked ? 0 : session->maintenance_idle + 1;
        if (worked)
            return true;
    }
    return false;
}

/* Moves the pool's limit a step toward limit_for_pool(). Returns true if a lowering step succeeded,
 * so that another may be due. While values are being compressed, most steps wait for that to free
 * the memory, instead of evicting. */
static bool follow_limit(struct store_session *session, bool compresses)
{
    struct pool *pool = &session->store->pool;
    struct reservation *reservation = &session->op.reservation;
    size_t target = limit_for_pool(session->store), limit = pool_limit(pool);

    if (limit <= target) {
        pool_raise_limit(pool, target);
        return false;
    }

    size_t step = MIN(limit - target, SHRINK_STEP);
    size_t floor = floor_for_keys(session);
    size_t kept = compresses ? KEPT_FOR_COMPRESSION : 0;

    if (compresses && compressor_free_bytes(session) < kept + step &&
        next_random(&session->random) % FORCED_STEP_ODDS)
        return true;
    /* Memory that is not resident costs nothing to give up, so it is not limited to one step. */
    pool_reserve(reservation, MIN(limit - target, pool_untouched(pool)), floor + kept);

    bool reclaimed = reclaim_memory(session, step, floor);

    pool_lower_limit(reservation, MIN(limit - target, reservation->bytes));
    pool_release(reservation);
    return reclaimed;
}

bool store_maintain(struct store_session *session)
{
    struct store *store = session->store;
    size_t limit = pool_limit(&store->pool);

    RELAXED_STORE(store->compressor.excess, limit - MIN(limit, limit_for_pool(store)));

    bool compresses = compression_maintain(session);
    bool more = follow_limit(session, compresses) || floor_raise(session) || compresses;

    if (more)
        session->maintenance_idle = 0;
    more |= maintain_next_shard(session);
    /* Trim last, since purging a page splits its huge page, which slows access to its
     * neighbours. */
    return more || pool_trim(&session->store->pool, RELEASES_PER_SLICE);
}
