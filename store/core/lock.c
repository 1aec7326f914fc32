#include "store/core/lock.h"

#include <limits.h>
#include <time.h>

#include "store/keys.h"
#include "store/shard/unlocked.h"

#define SPIN_NSEC 1000000
#define BRIEF_NSEC 2000000
#define FOREVER LONG_MAX
#define HANDOFF_NSEC 1000000
#define SECOND_NSEC 1000000000

static void set_clear(struct shard_set *set)
{
    FOR_EACH_BIT (word, set->used)
        set->words[word] = 0;
    set->used = 0;
}

static bool set_within(const struct shard_set *set, const struct shard_set *other)
{
    FOR_EACH_BIT (word, set->used) {
        if (set->words[word] & ~other->words[word])
            return false;
    }
    return true;
}

bool session_holds_any(const struct store_session *session)
{
    return session->held.used;
}

void session_release_if_unlocked(struct store_session *session)
{
    if (!session_holds_any(session))
        pool_release(&session->op.reservation);
}

static bool try_lock(struct shard *shard)
{
    if (pthread_mutex_trylock(&shard->mutex) != 0)
        return false;
    shard_begin_writing(shard);
    return true;
}

/* Timed waits use the monotonic clock: a backward step of the wall clock would make a brief wait
 * long, and two such waits a deadlock. GCC 12's ThreadSanitizer only sees locks that are timed by
 * the wall clock, so that build uses it. */
#ifdef __SANITIZE_THREAD__
#define WAIT_CLOCK CLOCK_REALTIME
#define lock_until(mutex, until) pthread_mutex_timedlock(mutex, until)
#else
#define WAIT_CLOCK CLOCK_MONOTONIC
#define lock_until(mutex, until) pthread_mutex_clocklock(mutex, WAIT_CLOCK, until)
#endif

RARE static bool lock_briefly(struct shard *shard, long nsec)
{
    struct timespec until;

    clock_gettime(WAIT_CLOCK, &until);
    nsec += until.tv_nsec;
    until = (struct timespec){until.tv_sec + nsec / SECOND_NSEC, nsec % SECOND_NSEC};

    atomic_fetch_add(&shard->waiters, 1);
    bool locked = lock_until(&shard->mutex, &until) == 0;
    atomic_fetch_sub(&shard->waiters, 1);

    if (locked)
        shard_begin_writing(shard);
    return locked;
}

static bool is_held_long(const struct shard *shard)
{
    return RELAXED_LOAD(shard->is_held_long);
}

RARE static void wake_waiters(const struct store *store, struct shard *shard)
{
    if (atomic_exchange(&shard->is_awaited, false) && store->wake)
        store->wake(store->wake_context, (unsigned)(shard - store->shards));
}

static void unlock(const struct store *store, struct shard *shard)
{
    shard_end_writing(shard);
    pthread_mutex_unlock(&shard->mutex);
    if (UNLIKELY(atomic_load(&shard->is_awaited)))
        wake_waiters(store, shard);
}

/* Waits for a shard for about `patience` nanoseconds. A thread that holds others stops sooner if
 * they may be needed (rule 3), and a short wait is not repeated for the same holder. */
RARE static bool wait_for_lock(struct store_session *session, struct shard *shard, long patience)
{
    bool holds_others = session_holds_any(session);

    session->has_waited = true;
    if (patience == SPIN_NSEC && atomic_load(&shard->is_awaited))
        return false;
    for (long waited = 0; waited < patience; waited += SPIN_NSEC / 4) {
        if (is_held_long(shard) && (holds_others || patience != FOREVER))
            return false;
        if (lock_briefly(shard, SPIN_NSEC / 4))
            return true;
        if (holds_others && atomic_load(&session->store->unordered_waiters))
            return false;
    }
    return false;
}

static void release_shards(struct store_session *session)
{
    INVARIANT(!session->journal.is_on && !session->op.kept.count);
    FOR_EACH_BIT (word, session->held.used) {
        FOR_EACH_BIT (bit, session->held.words[word])
            unlock(session->store, &session->store->shards[word * 64 + bit]);
        session->held.words[word] = 0;
    }
    session->held.used = 0;
    session->op.in_use = 0;
}

/* Locks the wanted shards in ascending order. Returns NULL on success, or the shard that could not
 * be locked, with the earlier ones still held. */
static struct shard *lock_in_order(struct store_session *session, long patience)
{
    FOR_EACH_BIT (word, session->wanted.used) {
        FOR_EACH_BIT (bit, session->wanted.words[word]) {
            struct shard *shard = &session->store->shards[word * 64 + bit];

            if (!try_lock(shard) && !wait_for_lock(session, shard, patience))
                return shard;
            shard_set_add(&session->held, word * 64 + bit);
        }
    }
    return NULL;
}

void store_want(struct store_session *session, uint64_t hash)
{
    shard_set_add(&session->wanted, shard_number(session->store, hash));
}

void store_want_all(struct store_session *session)
{
    for (size_t number = 0; number < session->store->shard_count; number++)
        shard_set_add(&session->wanted, number);
}

/* The holder may have left before it could see the mark, so the shard is tried once more. */
RARE enum store_locking session_await_shard(struct store_session *session, struct shard *busy)
{
    session->busy_shard = (unsigned)(busy - session->store->shards);
    atomic_store(&busy->is_awaited, true);
    if (try_lock(busy))
        unlock(session->store, busy);
    return atomic_load(&busy->is_held_long) ? STORE_HELD_LONG : STORE_BUSY;
}

HOT_PATH OUT_OF_LINE static enum store_locking exchange_locks(struct store_session *session,
                                                              long patience)
{
    struct shard *busy;

    session->has_waited = false;
    release_shards(session);
    while ((busy = lock_in_order(session, patience))) {
        bool has_made_way = session_holds_any(session) && patience == FOREVER;

        release_shards(session);
        if (!has_made_way || !wait_for_lock(session, busy, patience))
            return session_await_shard(session, busy);
        unlock(session->store, busy);
    }
    session_find_tables(session);
    return session->has_waited ? STORE_LOCKED_LATE : STORE_LOCKED;
}

/* A suspended session can have no shard, not even one that it holds. */
RARE static enum store_locking refuse_locks(const struct store_session *session, long patience)
{
    if (!session->wanted.used)
        return STORE_LOCKED;
    INVARIANT(patience != FOREVER);
    return STORE_HELD_LONG;
}

static enum store_locking lock_wanted(struct store_session *session, long patience)
{
    enum store_locking result = STORE_LOCKED;

    reader_close(&session->reader);
    if (UNLIKELY(session->is_suspended))
        result = refuse_locks(session, patience);
    else if (!set_within(&session->wanted, &session->held))
        result = exchange_locks(session, patience);
    session->op.in_use = 0;
    set_clear(&session->wanted);
    return result;
}

void store_lock(struct store_session *session)
{
    lock_wanted(session, FOREVER);
}

enum store_locking store_timed_lock(struct store_session *session)
{
    return lock_wanted(session, SPIN_NSEC);
}

void store_lock_all(struct store_session *session)
{
    store_want_all(session);
    store_lock(session);
}

bool store_timed_lock_all(struct store_session *session)
{
    store_want_all(session);
    return store_timed_lock(session) <= STORE_LOCKED_LATE;
}

static bool lock_out_of_order(struct store *store, struct shard *shard)
{
    atomic_fetch_add(&store->unordered_waiters, 1);
    bool locked = lock_briefly(shard, BRIEF_NSEC);
    atomic_fetch_sub(&store->unordered_waiters, 1);

    return locked;
}

bool store_extend_lock(struct store_session *session, bool may_wait)
{
    bool has_all = true;

    reader_close(&session->reader);
    FOR_EACH_BIT (word, session->wanted.used) {
        FOR_EACH_BIT (bit, session->wanted.words[word] & ~session->held.words[word]) {
            struct shard *shard = &session->store->shards[word * 64 + bit];

            has_all = has_all &&
                      (try_lock(shard) || (may_wait && lock_out_of_order(session->store, shard)));
            if (has_all)
                shard_set_add(&session->held, word * 64 + bit);
        }
    }
    set_clear(&session->wanted);
    session->op.in_use = 0;
    session_find_tables(session);
    return has_all;
}

unsigned store_shards_held(const struct store_session *session)
{
    unsigned count = 0;

    FOR_EACH_BIT (word, session->held.used)
        count += count_bits(session->held.words[word]);
    return count;
}

void store_set_held_long(struct store_session *session, bool is_long)
{
    FOR_EACH_BIT (word, session->held.used) {
        FOR_EACH_BIT (bit, session->held.words[word]) {
            struct shard *shard = &session->store->shards[word * 64 + bit];

            if (!atomic_exchange(&shard->is_held_long, is_long) && is_long)
                wake_waiters(session->store, shard);
        }
    }
}

unsigned store_busy_shard(const struct store_session *session)
{
    return session->busy_shard;
}

void store_set_waker(struct store *store, store_waker_fn *wake, void *context)
{
    store->wake = wake;
    store->wake_context = context;
}

void store_suspend(struct store_session *session, bool is_suspended)
{
    session->is_suspended = is_suspended;
}

bool store_is_suspended(const struct store_session *session)
{
    return session->is_suspended;
}

void store_unlock(struct store_session *session)
{
    reader_close(&session->reader);
    if (LIKELY(!session->is_suspended))
        release_shards(session);
    pool_release(&session->op.reservation);
}

void store_unlock_unwanted(struct store_session *session)
{
    if (!set_within(&session->held, &session->wanted) && !session->is_suspended)
        release_shards(session);
}

void store_yield(const struct store_session *session)
{
    const struct store *store = session->store;
    unsigned waiters = 0;

    INVARIANT(!session_holds_any(session));
    for (size_t number = 0; number < store->shard_count; number++)
        waiters += atomic_load(&store->shards[number].waiters);
    if (waiters)
        nanosleep(&(struct timespec){.tv_nsec = HANDOFF_NSEC}, NULL);
}

bool session_try_shard(struct store_session *session, unsigned number)
{
    if (UNLIKELY(session->is_suspended))
        return false;
    reader_close(&session->reader);
    release_shards(session);
    if (!try_lock(&session->store->shards[number]))
        return false;
    shard_set_add(&session->held, number);
    session_find_tables(session);
    return true;
}

bool shard_lock_unordered(struct store_session *session, struct shard *shard, enum wait_mode wait)
{
    struct store *store = session->store;

    reader_close(&session->reader);
    if (session_holds(session, (size_t)(shard - store->shards)) || try_lock(shard))
        return true;
    return wait == WAIT_BRIEFLY && !is_held_long(shard) && lock_out_of_order(store, shard);
}

void shard_unlock_unordered(struct store_session *session, struct shard *shard)
{
    if (!session_holds(session, (size_t)(shard - session->store->shards)))
        unlock(session->store, shard);
}
