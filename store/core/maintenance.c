/* Background work: one table of tasks, run in slices short enough that clients see no added
 * latency.
 *
 * Each session maintains its share of the shards. It also takes any other shard that is overdue,
 * because the session whose share that is has a backlog or is running a slow command. */
#include "store/collection/field_expiry.h"
#include "store/compression.h"
#include "store/compression/passes.h"
#include "store/compression/postponed.h"
#include "store/core/floor.h"
#include "store/core/lock.h"
#include "store/core/reclaim.h"
#include "store/core/set_aside.h"
#include "store/core/set_policy.h"
#include "store/core/sizing.h"
#include "store/heap.h"
#include "store/shard/garbage.h"
#include "store/shard/index_resize.h"
#include "store/shard/pattern_sweep.h"

#define COLLECTION_WORK (SLICE_WORK / 8)
#define COMPACTION_WORK (SLICE_WORK / 2)
#define RELEASES_PER_SLICE 4
#define SHRINK_STEP (2 * PAGE_BYTES)
#define KEPT_FOR_COMPRESSION (5 * MIB / 2)
#define FORCED_STEP_ODDS 16 /* so that writers cannot put a lower limit off for ever */
#define OVERDUE_MSEC 150    /* a tick and a half */
#define IDLE_MSEC 2000

/* The tasks of the whole store. */

/* A load leaves this for later. Its time stands still, so a training that is put off would never
 * come, and the passes that wait for it would never end. */
static size_t compress(struct store_session *session)
{
    struct store *store = session->store;
    size_t limit = store->pool.limit;

    RELAXED_STORE(store->compressor.excess, limit - MIN(limit, limit_for_pool(store)));
    session->maintenance.has_compressed = !session->is_loading && compression_maintain(session);
    return session->maintenance.has_compressed ? SLICE_WORK : 0;
}

/* Moves the pool's limit a step toward limit_for_pool(). While values are being compressed, most
 * steps wait for that to free the memory, instead of evicting. */
static size_t follow_limit(struct store_session *session)
{
    struct pool *pool = &session->store->pool;
    struct reservation *reservation = &session->op.reservation;
    size_t target = limit_for_pool(session->store), limit = pool->limit;

    if (limit <= target) {
        pool_raise_limit(pool, target);
        return 0;
    }

    bool compresses = session->maintenance.has_compressed;
    size_t step = MIN(limit - target, SHRINK_STEP);
    size_t floor = floor_for_keys(session);
    size_t kept = compresses ? KEPT_FOR_COMPRESSION : 0;

    if (compresses && compressor_free_bytes(session) < kept + step &&
        next_random(&session->random) % FORCED_STEP_ODDS)
        return SLICE_WORK;
    /* Memory that is not resident costs nothing to give up, so it is not limited to one step. */
    pool_reserve(reservation, MIN(limit - target, pool_untouched(pool)), floor + kept);

    bool reclaimed = reclaim_memory(session, step, floor);

    pool_lower_limit(reservation, MIN(limit - target, reservation->bytes));
    pool_release(reservation);
    return reclaimed ? SLICE_WORK : 0;
}

static size_t raise_floor(struct store_session *session)
{
    return floor_raise(session) ? SLICE_WORK : 0;
}

static size_t release_pages(struct store_session *session)
{
    return pool_trim(&session->store->pool, RELEASES_PER_SLICE) ? SLICE_WORK : 0;
}

/* The tasks of a shard. */

static struct shard *current_shard(const struct store_session *session)
{
    return held_shard(session, session->maintenance.shard);
}

static size_t change_policy(struct store_session *session)
{
    return set_policy_step(session, current_shard(session)) ? SLICE_WORK : 0;
}

static size_t defer_postponed(struct store_session *session)
{
    postponed_defer_overflow(session, current_shard(session));
    return 0;
}

/* An empty table still has a page, which adds up over many shards and databases. */
static size_t discard_empty_tables(struct store_session *session)
{
    struct shard *shard = current_shard(session);

    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        if (shard->tables[db] && !shard->tables[db]->keys)
            shard_flush(shard, db, &session->op);
    }
    return 0;
}

static size_t free_flushed(struct store_session *session)
{
    struct shard *shard = current_shard(session);

    if (!shard->flushed)
        return 0;
    shard_collect(shard, &session->op, &(struct due_hashes){0});
    return COLLECTION_WORK;
}

static size_t sweep_patterns(struct store_session *session)
{
    struct shard *shard = current_shard(session);

    return shard_sweeps_patterns(shard) ? shard_sweep_patterns(shard, &session->op).work : 0;
}

static size_t free_expired(struct store_session *session)
{
    struct shard *shard = current_shard(session);
    struct due_hashes due;

    if (!shard_has_garbage(shard, session->op.now) || shard_sweeps_patterns(shard))
        return 0;
    shard_collect(shard, &session->op, &due);
    return COLLECTION_WORK + fields_collect(session, shard, &due, EXPIRING_AND_EVICTING).work;
}

static size_t shrink_index(struct store_session *session)
{
    struct shard *shard = current_shard(session);
    struct reservation *reservation = &session->op.reservation;
    uint32_t number;
    bool has_merged = shard_find_merge(shard, &number) &&
                      reclaim_memory(session, shard_merge_cost(shard), 0) &&
                      shard_merge(shard, number, reservation);

    return has_merged || shard_renumber(shard, reservation) ? SLICE_WORK : 0;
}

static size_t compact(struct store_session *session)
{
    return shard_compact(current_shard(session), &session->op) ? COMPACTION_WORK : 0;
}

/* The table, and its driver. */

enum task_scope {
    FOR_STORE, /* run by session 0, with no shard locked */
    FOR_SHARD, /* run with current_shard() locked */
    WHEN_IDLE  /* like FOR_STORE, but only when the session has no other work */
};

static const struct task {
    /* Takes one step, and returns its work, or 0 if there is nothing more to do. */
    size_t (*step)(struct store_session *session);
    enum task_scope scope;
    bool goes_first; /* the later tasks of its scope wait until it has finished */
} tasks[] = {
    {compress, FOR_STORE, .goes_first = false},
    {follow_limit, FOR_STORE, .goes_first = true},
    {raise_floor, FOR_STORE, .goes_first = false},

    {change_policy, FOR_SHARD, .goes_first = false},
    {defer_postponed, FOR_SHARD, .goes_first = false},
    {discard_empty_tables, FOR_SHARD, .goes_first = false},
    /* Garbage goes first, so that merging and compaction do not move it. They do not wait for
     * patterns, since clients may keep adding those. */
    {free_flushed, FOR_SHARD, .goes_first = true},
    {sweep_patterns, FOR_SHARD, .goes_first = false},
    {free_expired, FOR_SHARD, .goes_first = true},
    {shrink_index, FOR_SHARD, .goes_first = true},
    {compact, FOR_SHARD, .goes_first = false},

    /* Releasing a page splits its huge page, which slows access to its neighbours. */
    {release_pages, WHEN_IDLE, .goes_first = false},
};

/* Gives a slice to each task of the scope. Returns true if any used all of its slice. */
static bool run_tasks(struct store_session *session, enum task_scope scope)
{
    bool more = false;

    if (scope != FOR_SHARD && session->maintenance.index)
        return false;
    for (const struct task *task = tasks; task < tasks + COUNT_OF(tasks); task++) {
        size_t work = 0, step;

        while (task->scope == scope && work < SLICE_WORK && (step = task->step(session)))
            work += step;
        if (work >= SLICE_WORK && task->goes_first)
            return true;
        more |= work >= SLICE_WORK;
    }
    return more;
}

/* True if the shard had no work, and has not been locked since. Work that lacked memory then is
 * tried again after a while. */
static bool is_still_idle(const struct shard *shard, msec_t now)
{
    return RELAXED_LOAD(shard->sequence) == RELAXED_LOAD(shard->idle_sequence) &&
           !shard_has_garbage(shard, now) && now - RELAXED_LOAD(shard->maintained_at) < IDLE_MSEC;
}

/* Returns true if the session should come back to the shard without waiting for a tick. */
static bool maintain_shard(struct store_session *session, unsigned number)
{
    const struct session_maintenance *own = &session->maintenance;
    struct shard *shard = &session->store->shards[number];
    msec_t now = session->op.now;

    if (number % own->count != own->index && !own->takes_all &&
        now - RELAXED_LOAD(shard->maintained_at) < OVERDUE_MSEC)
        return false;
    if (is_still_idle(shard, now))
        return false;
    /* Skip a shard that has waiters: mutexes are not fair, so relocking could starve a client. */
    if (atomic_load(&shard->waiters) || !session_try_shard(session, number))
        return shard_has_garbage(shard, now) && !RELAXED_LOAD(shard->is_held_long);

    bool more = run_tasks(session, FOR_SHARD);

    if (!more) {
        RELAXED_STORE(shard->maintained_at, now);
        RELAXED_STORE(shard->idle_sequence, RELAXED_LOAD(shard->sequence) + 1);
    }
    store_unlock(session);
    return more;
}

void store_maintain_every_shard(struct store_session *session)
{
    session->maintenance.takes_all = true;
    session->maintenance.idle_shards = 0;
}

bool store_maintain(struct store_session *session)
{
    struct session_maintenance *own = &session->maintenance;
    unsigned shards = session->store->shard_count;
    bool more = run_tasks(session, FOR_STORE);

    /* Those tasks may evict from any shard. Its index must shrink in step, and not at another
     * session's next tick, or keys would be evicted to pay for empty buckets. */
    if (more)
        store_maintain_every_shard(session);
    for (; own->idle_shards < shards; own->idle_shards++) {
        own->shard = (own->shard + 1) % shards;
        if (maintain_shard(session, own->shard)) {
            own->idle_shards = 0;
            return true;
        }
    }
    return more || run_tasks(session, WHEN_IDLE);
}

void store_tick(struct store_session *session)
{
    struct store *store = session->store;

    session->maintenance.idle_shards = 0;
    session->maintenance.takes_all = false;
    if (session->maintenance.index)
        return;
    blocks_age(&store->heap, &session->op.reservation);
    set_aside_age(session);
    store_trim_if_due(session);
    pool_age(&store->pool);
    /* A huge page can take milliseconds to make, which must not add to those of compression. */
    if (!store_is_compressing(session))
        pool_collapse(&store->pool);
    sizing_tick(session);
    compression_tick(session);
}

void store_share_maintenance(struct store_session *session, unsigned index, unsigned count)
{
    INVARIANT(index < count);
    session->maintenance.index = index;
    session->maintenance.count = count;
}
