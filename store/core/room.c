#include "store/core/room.h"

#include "store/core/lock.h"
#include "store/shard/garbage.h"

#define EVICTIONS_PER_COMPARISON 64
#define STEPS_PER_BORROW 1024
/* Deadlines that were since extended leave groups that look due. One request must not pay for
 * finding that out about millions of keys. */
#define MOST_VAIN_SWEEPS 2048
/* Brief waits for a busy shard. A thread that holds no lock is in no one's way. */
#define WAITS_WHILE_LOCKED 500
#define WAITS_WHILE_UNLOCKED 5000
#define NEARLY_FULL (2 * PAGE_BYTES) /* what a small write may need */
/* For the first pages of a few size classes, and a split of the index. */
#define SPARE_FOR_WRITES (12 * PAGE_BYTES)

enum reach { GARBAGE_ONLY, LIVE_TOO };

static bool may_sweep(const struct store_session *session)
{
    return session->vain_sweeps < MOST_VAIN_SWEEPS;
}

static bool collect(struct store_session *session, struct shard *shard)
{
    if (!shard_has_garbage(shard, session->visitor.now) || !may_sweep(session))
        return false;
    if (shard_collect(shard, &session->visitor) || shard->flushed)
        session->vain_sweeps = 0;
    else
        session->vain_sweeps++;
    return true;
}

/* Works on a locked shard until it yields a page: holes there are of no use to another. */
static bool squeeze(struct store_session *session, struct shard *shard, enum reach reach)
{
    struct visitor *visitor = &session->visitor;
    size_t before = visitor->purse.bytes, steps = 0;

    while (steps < STEPS_PER_BORROW && visitor->purse.bytes == before &&
           (shard_compact(shard, visitor) || collect(session, shard) ||
            (reach == LIVE_TOO && shard_evict(shard, visitor))))
        steps++;
    return steps;
}

static bool borrow_and_squeeze(struct store_session *session, struct shard *shard,
                               enum patience patience, enum reach reach)
{
    if (!shard_borrow(session, shard, patience))
        return false;

    bool progress = squeeze(session, shard, reach);

    shard_return(session, shard);
    return progress;
}

static bool collect_anywhere(struct store_session *session, struct shard *home)
{
    struct store *store = session->store;
    struct shard *end = store->shards + store->shard_count;

    if (home && collect(session, home))
        return true;
    for (enum patience patience = DONT_WAIT; patience <= WAIT_BRIEFLY; patience++) {
        for (struct shard *shard = store->shards; shard < end; shard++) {
            if (shard_has_garbage(shard, session->visitor.now) &&
                borrow_and_squeeze(session, shard, patience, GARBAGE_ONLY))
                return true;
        }
    }
    /* Raised first, so that a shard which lowers it meanwhile is not overruled. */
    atomic_store(&store->garbage_at, NEVER);
    for (struct shard *shard = store->shards; shard < end; shard++)
        garbage_at_lower(&store->garbage_at, atomic_load(&shard->garbage_at));
    return false;
}

static struct shard *random_shard(struct store_session *session)
{
    return &session->store->shards[next_random(&session->random) % session->store->shard_count];
}

static struct shard *choose_donor(struct store_session *session, struct shard *home, size_t bytes)
{
    if (home && bytes <= PAGE_BYTES && ++session->evictions % EVICTIONS_PER_COMPARISON)
        return home;

    struct shard *first = home ? home : random_shard(session), *second = random_shard(session);
    size_t margin = home ? shard_candidates(home) / 64 : 0;

    return shard_candidates(second) > shard_candidates(first) + margin ? second : first;
}

/* The usual donors had nothing. Tries every shard, waits for the busy ones, and only then gives up
 * the oldest of the shards' newest entries. */
static bool evict_anywhere(struct store_session *session)
{
    struct store *store = session->store;
    int waits = session_holds_any(session) ? WAITS_WHILE_LOCKED : WAITS_WHILE_UNLOCKED;

    for (;;) {
        struct shard *oldest = NULL;
        uint64_t oldest_at = UINT64_MAX;
        size_t most_busy = 0;

        for (struct shard *shard = store->shards; shard < store->shards + store->shard_count;
             shard++) {
            size_t hint = shard_candidates(shard);

            if (!shard_borrow(session, shard, hint && waits > 0 ? WAIT_BRIEFLY : DONT_WAIT)) {
                most_busy = MAX(most_busy, hint);
                waits -= hint > 0;
                continue;
            }

            bool progress = squeeze(session, shard, LIVE_TOO);

            if (shard_can_evict_newest(shard, &session->visitor) && shard->newest_at < oldest_at) {
                oldest = shard;
                oldest_at = shard->newest_at;
            }
            shard_return(session, shard);
            if (progress)
                return true;
        }
        if (waits > 0 && most_busy > (oldest ? 1U : 0U))
            continue;
        if (oldest && shard_borrow(session, oldest, WAIT_BRIEFLY)) {
            if (oldest->newest_at == oldest_at)
                shard_evict_newest(oldest, &session->visitor);
            shard_return(session, oldest);
        }
        return oldest;
    }
}

/* The cache must not be emptied for something that would not fit even then. The eighth that is set
 * aside stands for the index and the store's own tables. */
static bool is_hopeless(struct store *store, size_t bytes)
{
    size_t limit = atomic_load_explicit(&store->limit, memory_order_relaxed);

    return bytes > limit / 4 && bytes + blocks_bytes(&store->heap) > limit - limit / 8;
}

OUT_OF_LINE bool room_step(struct store_session *session, struct shard *home, size_t bytes)
{
    struct store *store = session->store;
    struct visitor *visitor = &session->visitor;

    if (UNLIKELY(is_hopeless(store, bytes)))
        return false;
    if (home && shard_compact(home, visitor))
        return true;
    if (atomic_load_explicit(&store->garbage_at, memory_order_relaxed) < visitor->now &&
        may_sweep(session) && collect_anywhere(session, home))
        return true;

    struct shard *donor = choose_donor(session, home, bytes);

    return (donor != home && borrow_and_squeeze(session, donor, DONT_WAIT, LIVE_TOO)) ||
           (home && shard_evict(home, visitor)) || evict_anywhere(session);
}

bool room_make(struct store_session *session, size_t bytes, size_t floor)
{
    while (!purse_fill(&session->visitor.purse, bytes, floor)) {
        if (!room_step(session, NULL, bytes))
            return false;
    }
    return true;
}

void store_make_room(struct store_session *session, size_t bytes)
{
    session->visitor.pinned = 0;
    room_make(session, bytes + bytes / 16 + SPARE_FOR_WRITES, room_floor(session->store));
}

size_t room_floor(const struct store *store)
{
    if (LIKELY(atomic_load_explicit(&store->evicts_any, memory_order_relaxed)))
        return 0;
    return atomic_load(&store->limit) / 16 + atomic_load(&store->largest_value) * 5 / 4;
}

bool store_is_full(const struct store_session *session)
{
    const struct store *store = session->store;
    size_t floor = room_floor(store);

    if (!floor ||
        atomic_load(&store->pool.allowance) + session->visitor.purse.bytes >= floor + NEARLY_FULL)
        return false;
    for (const struct shard *shard = store->shards; shard < store->shards + store->shard_count;
         shard++) {
        if (shard_candidates(shard) || shard_has_garbage(shard, session->visitor.now))
            return false;
    }
    return true;
}
