#include "server/scripts/isolation.h"

#include "server/dispatch/call_context.h"

#define PRIORITY_WAIT_NSEC 1000000
#define SECOND_NSEC 1000000000

void isolation_begin(struct isolation *isolation, struct call *call, pthread_mutex_t *priority)
{
    isolation->call = call;
    isolation->priority = priority;
    isolation->has_priority = false;
    isolation->is_alone = call_server(call)->worker_count == 1 || call_context(call)->is_in_exec ||
                          store_holds_all(call->store);
}

void isolation_end(struct isolation *isolation)
{
    if (isolation->has_priority)
        pthread_mutex_unlock(isolation->priority);
}

static bool cannot_conflict(const struct isolation *isolation)
{
    return isolation->is_alone || isolation->has_priority;
}

bool isolation_try_priority(struct isolation *isolation)
{
    if (!cannot_conflict(isolation))
        isolation->has_priority = pthread_mutex_trylock(isolation->priority) == 0;
    return cannot_conflict(isolation);
}

bool isolation_wait_for_priority(struct isolation *isolation, const uint64_t *hashes, size_t count)
{
    struct call *call = isolation->call;

    if (isolation_try_priority(isolation))
        return true;
    store_unlock(call->store);

    int64_t until = clock_read_nsec(CLOCK_REALTIME) + PRIORITY_WAIT_NSEC;

    isolation->has_priority =
        pthread_mutex_timedlock(isolation->priority,
                                &(struct timespec){until / SECOND_NSEC, until % SECOND_NSEC}) == 0;
    call_read_clock(call);
    if (!isolation->has_priority)
        return call_wait_for_script(call);
    for (size_t i = 0; i < count; i++)
        store_want(call->store, hashes[i]);
    return call_lock(call, call->command->flags & MAY_WRITE);
}

static bool lock_shards(const struct isolation *isolation, const struct request *request,
                        bool may_wait)
{
    request_want(request, isolation->call->store);
    return store_extend_lock(isolation->call->store, may_wait);
}

enum isolation_result isolation_lock(struct isolation *isolation, const struct request *request)
{
    if (UNLIKELY(!lock_shards(isolation, request, false))) {
        if (!isolation_try_priority(isolation))
            return SHARDS_CONFLICT;
        if (!lock_shards(isolation, request, true))
            return SHARDS_AWAITED;
    }
    if (UNLIKELY(request->command->flags & ALL_SHARDS))
        isolation->is_alone = true;
    return SHARDS_LOCKED;
}
