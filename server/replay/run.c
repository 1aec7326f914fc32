#include "server/replay/run.h"

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>

#include "server/replay/progress.h"
#include "store/keys.h"
#include "store/util/macros.h"

/* The limit for a run that is sized in entries, where memory must not run out first. Only the part
 * in use is resident. */
#define AMPLE_MEMORY (32 * GIB)
#define REQUESTS_PER_MAINTENANCE 65536
#define MSEC_PER_MAINTENANCE 100 /* of the trace's time */

struct cache {
    struct store_session *session;
    size_t max_entries; /* or 0 */
    const char *zeros;
    struct run_result result;
};

static void put(struct cache *cache, const struct store_key *key, size_t value_len, msec_t deadline)
{
    struct store_session *session = cache->session;
    struct store_item item;
    bool needs_room = cache->max_entries && store_count(session) >= cache->max_entries &&
                      !store_peek(session, key, &item) &&
                      store_count(session) >= cache->max_entries; /* it may just have expired */

    if ((needs_room && !store_evict(session, key->hash)) ||
        store_put(session, key, cache->zeros, value_len,
                  &(struct store_attrs){.deadline = deadline}) != STORE_OK)
        cache->result.refused++;
}

static void run_step(struct cache *cache, const struct step *step)
{
    struct store_session *session = cache->session;
    struct store_key key = store_key(session, step->key, step->key_len);
    size_t value_len = cache->max_entries ? 0 : step->value_len;
    struct store_item item;

    store_want(session, key.hash);
    store_lock(session);
    if (step->action == DELETE) {
        store_delete(session, &key);
        return;
    }

    bool is_hit = step->action != WRITE && store_get(session, &key, &item);

    cache->result.hits += is_hit;
    if (step->action != READ_ONLY && !(is_hit && item.size == value_len))
        put(cache, &key, value_len, step->deadline);
}

static void run_maintenance(struct store_session *session)
{
    store_unlock(session);
    store_tick(session);
    while (store_maintain(session))
        continue;
}

static struct store *open_store(const struct plan *plan, struct capacity capacity,
                                const struct store_policy *policy)
{
    struct store_options options = {
        .limit = capacity.entries ? AMPLE_MEMORY : capacity.bytes,
        .shards = capacity.entries ? 1 : (unsigned)plan->shards,
        .seed = (uint64_t)plan->seed,
        .policy = policy,
        .forecast = store_policy_needs_forecast(policy),
        .max_keys = capacity.entries,
    };
    struct store *store = store_open(&options);

    if (!store)
        err(EXIT_FAILURE, "cannot open a store of %zu bytes", options.limit);
    store_tune(store,
               (struct store_tuning){.planar_generations = (uint8_t)plan->planar_generations});
    return store;
}

struct run_result run_trace(const struct plan *plan, size_t row, size_t column, struct trace *trace)
{
    struct store *store = open_store(plan, plan->capacities[row], plan->policies[column]);
    char *zeros = calloc(trace->largest_value + 1, 1);
    struct cache cache = {store_session_open(store), plan->capacities[row].entries, .zeros = zeros};
    struct step step;
    msec_t maintained_at = 0;

    if (!cache.session || !zeros)
        errx(EXIT_FAILURE, "out of memory");
    trace_rewind(trace);
    for (uint64_t done = 0; done < trace->steps; done++) {
        if (done % PROGRESS_STEP == 0)
            progress("run %zu of %zu, %s: %" PRIu64 "%%", row * plan->policy_count + column + 1,
                     plan->capacity_count * plan->policy_count, plan->policies[column]->name,
                     100 * done / trace->steps);
        trace_next(trace, &step);
        store_set_time(cache.session, step.time);
        if (done % REQUESTS_PER_MAINTENANCE == 0 ||
            step.time - maintained_at >= MSEC_PER_MAINTENANCE) {
            run_maintenance(cache.session);
            maintained_at = step.time;
        }
        run_step(&cache, &step);
    }
    progress_end();
    store_lock_all(cache.session);
    cache.result.keys = store_count(cache.session);
    store_session_close(cache.session);
    store_close(store);
    free(zeros);
    return cache.result;
}
