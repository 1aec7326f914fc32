#include "store/core/reclaim.h"

#include <time.h>

#include "store/collection/field_expiry.h"
#include "store/core/floor.h"
#include "store/core/lock.h"
#include "store/core/set_aside.h"
#include "store/operation.h"
#include "store/shard/garbage.h"
#include "store/shard/pattern_sweep.h"
#include "store/util/stopwatch.h"

#define EVICTIONS_PER_COMPARISON 64
#define HOME_MARGIN_DIVISOR 64
/* Hashing gives two shards of about N keys counts that differ by less than this times the square
 * root of N, in all but one case in 200. */
#define CHANCE_GAP ((size_t)4)
#define STEPS_PER_LOCK 1024
/* A write that needs memory collects garbage before it evicts. But a step of collection may find
 * none: extending a deadline leaves its group marked as due, and a pattern may match few keys. So
 * that one request does not check millions of keys, the session counts such steps, and evicts
 * instead once there have been this many. */
#define MAX_EMPTY_SWEEPS 2048
/* The steps of a pattern's sweep vary in size, so they are counted by their work. Checking a short
 * key adds about 4 to the count, and dropping one subtracts 64. So the count rises, and the write
 * gives up on the sweep, if fewer than about 1 key in 16 match. */
#define WORK_PER_EMPTY_SWEEP 32
#define CREDIT_PER_FLUSHED_KEY 64
#define BORROWED_FOR_FIELDS (4 * PAGE_BYTES)
#define MAX_FAILED_WAITS 500
#define MAX_BACKOFF_NSEC 1000000
#define SMALL_WRITE (2 * PAGE_BYTES) /* the most memory that a small write needs */
#define NEARLY_FULL_SHARE 32
#define FREE_FOR_OTHERS (16 * PAGE_BYTES)
/* A claim for more than this share of the limit is checked before anything is evicted for it. */
#define CHECKED_SHARE 128
#define MIN_CHECKED (8 * PAGE_BYTES)
/* Of the smallest keys, this much takes about a millisecond to evict. */
#define MAX_UNPAUSED (256 * KIB)

enum reclaim_scope { GARBAGE_ONLY, LIVE_TOO };

static bool may_sweep(const struct store_session *session)
{
    return session->empty_sweeps < MAX_EMPTY_SWEEPS;
}

RARE static void sweep_patterns(struct store_session *session, struct shard *shard)
{
    struct sweep_result step = shard_sweep_patterns(shard, &session->op);
    size_t spent = session->empty_sweeps + step.work / WORK_PER_EMPTY_SWEEP;

    session->empty_sweeps = (unsigned)(spent - MIN(spent, step.dropped * CREDIT_PER_FLUSHED_KEY));
}

/* After a hash that it cannot rewrite, the write leaves the sweep to others. */
OUT_OF_LINE static void sweep(struct store_session *session, struct shard *shard)
{
    struct due_hashes due;
    size_t dropped = shard_collect(shard, &session->op, &due);

    if (due.count)
        set_aside_borrow(session, BORROWED_FOR_FIELDS);

    struct fields_collected fields = fields_collect(session, shard, &due, EXPIRING_IN_FREE_MEMORY);

    if (fields.lacks_memory && atomic_load(&session->store->set_aside) == 0)
        session->owed_bytes = MAX(session->owed_bytes, BORROWED_FOR_FIELDS);
    if (dropped || fields.work || shard->flushed)
        session->empty_sweeps = 0;
    else if (fields.lacks_memory || fields.has_skipped)
        session->empty_sweeps = MAX_EMPTY_SWEEPS;
    else
        session->empty_sweeps++;
}

static bool collect(struct store_session *session, struct shard *shard)
{
    if (!shard_has_garbage(shard, session->op.now) || !may_sweep(session))
        return false;
    if (shard_sweeps_patterns(shard))
        sweep_patterns(session, shard);
    else
        sweep(session, shard);
    return true;
}

/* Reclaims from a locked shard until a whole page is freed, since holes in one shard are of no use
 * to another. Returns true if any step was taken. */
static bool reclaim_shard(struct store_session *session, struct shard *shard,
                          enum reclaim_scope scope)
{
    struct op_context *op = &session->op;
    size_t before = op->reservation.bytes, steps = 0;

    while (steps < STEPS_PER_LOCK && op->reservation.bytes == before &&
           (shard_compact(shard, op) || collect(session, shard) ||
            (scope == LIVE_TOO && shard_evict(shard, op))))
        steps++;
    return steps;
}

static bool lock_and_reclaim_shard(struct store_session *session, struct shard *shard,
                                   enum wait_mode wait, enum reclaim_scope scope)
{
    if (!shard_lock_unordered(session, shard, wait))
        return false;

    bool progress = reclaim_shard(session, shard, scope);

    shard_unlock_unordered(session, shard);
    return progress;
}

static struct shard *random_shard(struct store_session *session)
{
    return &session->store->shards[next_random(&session->random) % session->store->shard_count];
}

/* Searches start at different shards and wrap around, so that threads do not queue for the same. */
static struct shard *shard_after(struct store *store, const struct shard *first, size_t steps)
{
    return &store->shards[((size_t)(first - store->shards) + steps) % store->shard_count];
}

static bool collect_anywhere(struct store_session *session, struct shard *home)
{
    struct store *store = session->store;
    struct shard *end = store->shards + store->shard_count;
    const struct shard *first = home ? home : random_shard(session);

    if (home && collect(session, home))
        return true;
    for (enum wait_mode wait = DONT_WAIT; wait <= WAIT_BRIEFLY; wait++) {
        for (size_t steps = 0; steps < store->shard_count; steps++) {
            struct shard *shard = shard_after(store, first, steps);

            if (shard_has_garbage(shard, session->op.now) &&
                lock_and_reclaim_shard(session, shard, wait, GARBAGE_ONLY))
                return true;
        }
    }
    /* Recompute the store's hint. Reset it before reading the shards, so that a concurrent lowering
     * is not overwritten. */
    atomic_store(&store->garbage_at, NEVER);
    for (struct shard *shard = store->shards; shard < end; shard++)
        garbage_at_lower(&store->garbage_at, atomic_load(&shard->garbage_at));
    return false;
}

/* A load's keys fitted once, but may now need a little more. Each class of each shard has a partly
 * filled page, and this frees one of those. */
RARE static bool pack_anywhere(struct store_session *session)
{
    const struct shard *first = random_shard(session);
    bool has_freed = false;

    for (size_t steps = 0; steps < session->store->shard_count && !has_freed; steps++) {
        struct shard *shard = shard_after(session->store, first, steps);

        if (shard_lock_unordered(session, shard, WAIT_BRIEFLY)) {
            has_freed = shard_pack(shard, &session->op);
            shard_unlock_unordered(session, shard);
        }
    }
    return has_freed;
}

void store_pack(struct store_session *session, size_t wanted)
{
    while (session->may_pack && compressor_free_bytes(session) < wanted && pack_anywhere(session))
        pool_release(&session->op.reservation);
}

/* True if `shard` should give up memory before `other`; see reclaim.h. With `has_margin`, it must
 * be fuller by a little more. */
static bool is_fuller(const struct shard *shard, const struct shard *other, bool has_margin)
{
    size_t size = shard_candidates(shard), other_size = shard_candidates(other);
    size_t larger = MAX(size, other_size), gap = larger - MIN(size, other_size);

    if (size && other_size && gap * gap <= CHANCE_GAP * CHANCE_GAP * larger) {
        size = cells_bytes(&shard->cells);
        other_size = cells_bytes(&other->cells);
    }
    return size > other_size + (has_margin ? other_size / HOME_MARGIN_DIVISOR : 0);
}

/* A small write usually evicts from `home`. Otherwise this compares two shards and picks the
 * fuller, which keeps the shards balanced. */
static struct shard *choose_victim_shard(struct store_session *session, struct shard *home,
                                         size_t bytes)
{
    if (home && bytes <= PAGE_BYTES && ++session->evictions % EVICTIONS_PER_COMPARISON)
        return home;

    struct shard *first = home ? home : random_shard(session), *second = random_shard(session);

    return is_fuller(second, first, home) ? second : first;
}

/* What search_all_shards() learned, if it freed nothing. */
struct search {
    struct shard *oldest; /* the shard whose newest entry is the oldest, or NULL */
    uint64_t oldest_at;
    struct shard *busy; /* of those that other threads hold, the one with most candidates */
    size_t busy_candidates;
};

static bool may_wait(const struct store_session *session)
{
    return session->failed_waits < MAX_FAILED_WAITS;
}

/* Tries to reclaim from each shard in turn. Returns true at the first that makes progress. */
static bool search_all_shards(struct store_session *session, bool may_pause, struct search *search)
{
    struct store *store = session->store;
    const struct shard *first = random_shard(session);

    *search = (struct search){.oldest_at = UINT64_MAX};
    for (size_t steps = 0; steps < store->shard_count; steps++) {
        struct shard *shard = shard_after(store, first, steps);
        size_t hint = shard_candidates(shard);
        bool waits = hint && may_wait(session) && !(may_pause && search->busy_candidates);

        if (!shard_lock_unordered(session, shard, waits ? WAIT_BRIEFLY : DONT_WAIT)) {
            if (hint >= search->busy_candidates) {
                search->busy = shard;
                search->busy_candidates = hint;
            }
            /* A thread that holds no lock blocks no one, so it may wait as long as it takes. */
            session->failed_waits += hint && session_holds_any(session);
            continue;
        }

        bool progress = reclaim_shard(session, shard, LIVE_TOO);

        if (shard_can_evict_newest(shard, &session->op) && shard->newest_at < search->oldest_at) {
            search->oldest = shard;
            search->oldest_at = shard->newest_at;
        }
        shard_unlock_unordered(session, shard);
        if (progress)
            return true;
    }
    return false;
}

/* Large writes that each kept part of the memory would wait for each other forever. So a claim that
 * cannot go on releases its reservation while others finish. It pauses if it may, and otherwise
 * sleeps for a random time. Returns true if it has slept. */
static bool back_off(struct store_session *session, size_t bytes, bool may_pause,
                     struct shard *busy)
{
    pool_release(&session->op.reservation);
    if (may_pause)
        return pause_claim(session, bytes, busy);
    if (!may_wait(session))
        return false;
    nanosleep(
        &(struct timespec){.tv_nsec = (long)(next_random(&session->random) % MAX_BACKOFF_NSEC)},
        NULL);
    return true;
}

/* The fallback for when the chosen shards had nothing to evict. Tries every shard, then waits for
 * the busy ones, and only then evicts the oldest of the shards' newest entries. As a last resort,
 * waits for memory that other threads have reserved. */
static bool evict_anywhere(struct store_session *session, struct shard *home, size_t bytes)
{
    struct store *store = session->store;
    bool may_pause = pause_patience(session, home) != STORE_NEVER_PAUSE;
    struct search search;

    if (search_all_shards(session, may_pause, &search) || set_aside_take_all(session)) {
        session->failed_waits = 0;
        return true;
    }
    if (search.busy_candidates > (search.oldest ? 1U : 0U) && (may_pause || may_wait(session)))
        return back_off(session, bytes, may_pause, search.busy);
    if (search.oldest) {
        if (shard_lock_unordered(session, search.oldest, WAIT_BRIEFLY)) {
            if (search.oldest->newest_at == search.oldest_at)
                shard_evict_newest(search.oldest, &session->op);
            shard_unlock_unordered(session, search.oldest);
        }
        return true;
    }
    if (!atomic_load(&store->evicts_any) ||
        (!search.busy && pool_reserved(&store->pool) <=
                             session->op.reservation.bytes + RELAXED_LOAD(store->standing_bytes)))
        return false;
    session->failed_waits++;
    return back_off(session, bytes, may_pause, search.busy);
}

size_t unevictable_bytes(struct store *store)
{
    return atomic_load(&store->heap.bytes) + atomic_load(&store->pool.transit_pages) * PAGE_BYTES;
}

/* The most that reclaiming could free in a shard, if no key were kept. A flush or a pattern sets
 * `garbage_at` to 0, and may have made garbage of any key. */
static size_t reclaimable_in(struct store_session *session, struct shard *shard)
{
    size_t bytes = atomic_load(&session->store->evicts_any) || !RELAXED_LOAD(shard->garbage_at)
                       ? cells_bytes(&shard->cells) + RELAXED_LOAD(shard->extent_bytes)
                       : RELAXED_LOAD(shard->expiring_bytes);

    if (shard_lock_unordered(session, shard, DONT_WAIT)) {
        bytes += cells_hole_bytes(&shard->cells);
        shard_unlock_unordered(session, shard);
    }
    return bytes;
}

/* What reclaimable_in() has counted of the key with this hash, in any database. */
static size_t reclaimable_of(const struct store_session *session, uint64_t hash)
{
    size_t number = shard_number(session->store, hash), bytes = 0;
    const struct shard *shard = &session->store->shards[number];
    struct entry_location location;

    if (!session_holds(session, number))
        return 0; /* the request works on a copy */
    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        location.ref = shard->tables[db]
                           ? index_find_hash(&shard->index, shard->tables[db], hash, shard->seed)
                           : 0;
        if (location.ref && shard_tracks_ref(shard, location.ref)) {
            location.entry = entry_at(shard->index.pool, location.ref);
            bytes += shard_footprint(shard, &location);
        }
    }
    return bytes;
}

/* The bytes of the keys that the session keeps, and of the one in use. */
static size_t protected_bytes(const struct store_session *session)
{
    const struct op_context *op = &session->op;
    size_t bytes = 0;

    for (size_t at = 0; op->kept.count && at <= op->kept.mask; at++)
        bytes += op->kept.slots[at] ? reclaimable_of(session, op->kept.slots[at]) : 0;
    if (op->in_use) {
        struct entry entry = entry_at(&session->store->pool, op->in_use);
        uint64_t hash = entry_hash(&entry, session->store->seed);

        bytes += key_set_has(&op->kept, hash) ? 0 : reclaimable_of(session, hash);
    }
    return bytes;
}

/* Memory that other threads have reserved counts as free, since it is worth waiting for. */
RARE static bool has_enough_to_reclaim(struct store_session *session, size_t bytes)
{
    struct store *store = session->store;
    size_t available = 0;

    blocks_free_cached(&store->heap, &session->op.reservation);
    block_cache_shrink(&session->blocks, &store->heap, 0, &session->op.reservation);
    for (struct shard *shard = store->shards; shard < store->shards + store->shard_count; shard++)
        available += reclaimable_in(session, shard);
    available += atomic_load(&store->pool.allowance) + pool_reserved(&store->pool);
    return available >= bytes + protected_bytes(session) + RELAXED_LOAD(store->standing_bytes);
}

static bool may_succeed(struct store_session *session, size_t bytes, size_t floor)
{
    const struct store *store = session->store;

    return LIKELY(bytes < MIN_CHECKED) || bytes < RELAXED_LOAD(store->limit) / CHECKED_SHARE ||
           bytes <= session->op.reservation.bytes ||
           bytes + floor <= session->op.reservation.bytes + atomic_load(&store->pool.allowance) ||
           has_enough_to_reclaim(session, bytes + floor);
}

bool store_may_fit(struct store_session *session, size_t bytes, bool is_key)
{
    return bytes <= session->store->pool.address_bytes &&
           may_succeed(session, bytes, is_key ? floor_for_keys(session) : 0);
}

/* Moves memory from the operation's reservation, until the standing one has `bytes`. */
static void top_up_standing(struct store_session *session, size_t bytes)
{
    reservation_move(&session->op.reservation, &session->standing, bytes - session->standing.bytes);
    session_count_standing(session);
}

static bool take_step(struct store_session *session, struct shard *home, size_t bytes)
{
    struct store *store = session->store;
    struct op_context *op = &session->op;

    /* Each eviction may send a message, which is allocated from the standing reservation. So that
     * is refilled first, from the memory that has been freed so far. */
    if (UNLIKELY(session->standing.bytes < session->standing_target / 2) &&
        observer_is_on(&store->observer))
        top_up_standing(session, session->standing_target / 2);
    if (home && shard_compact(home, op))
        return true;
    if (atomic_load_explicit(&store->garbage_at, memory_order_relaxed) <
            shard_horizon(store->shards, op->now) &&
        may_sweep(session) && collect_anywhere(session, home))
        return true;
    if (UNLIKELY(session->may_pack)) {
        if (pack_anywhere(session))
            return true;
        /* Keys must go from now on, and small entries should not take the cells of large ones. */
        session->may_pack = false;
    }

    struct shard *victim_shard = choose_victim_shard(session, home, bytes);

    return (victim_shard != home &&
            lock_and_reclaim_shard(session, victim_shard, DONT_WAIT, LIVE_TOO)) ||
           (home && shard_evict(home, op)) || evict_anywhere(session, home, bytes);
}

OUT_OF_LINE bool reclaim_step(struct store_session *session, struct shard *home, size_t bytes)
{
    bool has_stepped =
        LIKELY(session->expiring != EXPIRING_IN_FREE_MEMORY) && take_step(session, home, bytes);

    if (UNLIKELY(session->owed_bytes) && has_stepped)
        set_aside_repay(session);
    return has_stepped;
}

RARE static bool reclaim_most(struct store_session *session, struct shard *home, size_t bytes,
                              size_t floor)
{
    struct reservation *reservation = &session->op.reservation;
    int64_t patience = pause_patience(session, home), began_at = stopwatch_nsec();

    while (!pool_reserve(reservation, bytes, floor) && !set_aside_top_up(session, bytes) &&
           reservation->bytes + MAX_UNPAUSED < bytes) {
        size_t before = reservation->bytes;

        if (!reclaim_step(session, home, bytes))
            return false;
        /* Other writes would fill the holes, so the claim pauses only when a page has come free. */
        if (reservation->bytes > before && stopwatch_nsec() - began_at > patience)
            return pause_claim(session, bytes, NULL);
    }
    return true;
}

bool reclaim_begin(struct store_session *session, struct shard *home, size_t bytes, size_t floor)
{
    return may_succeed(session, bytes, floor) &&
           (LIKELY(bytes <= MAX_UNPAUSED) || reclaim_most(session, home, bytes, floor));
}

bool reclaim_memory(struct store_session *session, size_t bytes, size_t floor)
{
    if (!reclaim_begin(session, NULL, bytes, floor))
        return false;
    if (UNLIKELY(bytes > MIB))
        compressor_note_burst(&session->store->compressor, MIN(bytes, session->store->limit / 2));
    while (!pool_reserve(&session->op.reservation, bytes, floor)) {
        if (!reclaim_step(session, NULL, bytes))
            return false;
    }
    return true;
}

bool reclaim_or_pause(struct store_session *session, size_t bytes, size_t floor)
{
    store_let_any_claim_pause(session, true);

    bool has_reclaimed = reclaim_memory(session, bytes, floor);

    store_let_any_claim_pause(session, false);
    return has_reclaimed;
}

/* Reclaiming may send messages, which take from the standing reservation again. */
bool reclaim_standing(struct store_session *session, size_t bytes, size_t floor, size_t kept)
{
    bool has_reclaimed = true;

    while (session->standing.bytes < bytes && has_reclaimed) {
        size_t missing = bytes - session->standing.bytes;

        has_reclaimed = reclaim_memory(session, kept + missing, floor);
        top_up_standing(session, session->standing.bytes + missing);
    }
    return has_reclaimed;
}

void store_free_for_others(struct store_session *session)
{
    pool_release(&session->op.reservation);
    if (atomic_load(&session->store->pool.allowance) < FREE_FOR_OTHERS)
        reclaim_memory(session, FREE_FOR_OTHERS, 0);
    pool_release(&session->op.reservation);
}

bool store_is_nearly_full(const struct store_session *session)
{
    const struct store *store = session->store;

    return atomic_load(&store->pool.allowance) <
           floor_for_keys(session) + atomic_load(&store->limit) / NEARLY_FULL_SHARE;
}

bool store_is_full(const struct store_session *session)
{
    const struct store *store = session->store;

    if (LIKELY(RELAXED_LOAD(store->evicts_any)) ||
        atomic_load(&store->pool.allowance) + session->op.reservation.bytes >=
            floor_for_keys(session) + SMALL_WRITE)
        return false;
    for (const struct shard *shard = store->shards; shard < store->shards + store->shard_count;
         shard++) {
        if (shard_candidates(shard) || shard_has_garbage(shard, session->op.now))
            return false;
    }
    return true;
}

bool store_evict(struct store_session *session, uint64_t hash)
{
    struct shard *shard = shard_for(session, hash);

    session->op.in_use = 0;
    return shard_evict(shard, &session->op) || shard_evict_newest(shard, &session->op);
}
