/* Switching the store's policy. shard/policy_change.h says how a shard does it.
 *
 * A policy that cannot evict every key keeps headroom, which a full cache does not have yet. The
 * first part, without which clients could not be served, is freed under the old policy: it is
 * `withheld` from the pool, so that maintenance evicts as for a lower limit. The rest would all be
 * evicted by the first write, so `headroom_cap` starts low, and maintenance raises it. */
#include "store/core/policy_switch.h"

#include "store/core/reclaim.h"
#include "store/shard/policy_change.h"

#define MAX_FIRST_HEADROOM (2 * MIB)
#define HEADROOM_STEP (2 * PAGE_BYTES)
#define WITHHOLD_MSEC 1000
#define MAX_KEYS_AT_ONCE 65536 /* a store with no more switches in one go */

static bool is_small(const struct store_session *session)
{
    size_t keys = 0;

    for (size_t number = 0; number < session->store->shard_count; number++) {
        for (size_t i = 0; i < SHARD_TABLES; i++)
            keys += held_shard(session, number)->table_space[i].keys;
    }
    return keys <= MAX_KEYS_AT_ONCE;
}

static size_t first_headroom(const struct store *store, const struct store_policy *policy)
{
    if (!atomic_load(&store->evicts_any) || policy->scope == EVICT_ANY)
        return 0;
    return MAX(MIN(atomic_load(&store->limit) / 16, MAX_FIRST_HEADROOM),
               atomic_load(&store->min_headroom)) +
           atomic_load(&store->largest_value) * 5 / 4;
}

bool store_prepare_policy(struct store_session *session, const struct store_policy *policy)
{
    struct store *store = session->store;
    size_t headroom = first_headroom(store, policy);

    if (headroom <= atomic_load(&store->pool.allowance) || is_small(session))
        return true;
    atomic_store(&store->withheld_until, session->op.now + WITHHOLD_MSEC);
    atomic_store(&store->withheld, MIN(headroom, atomic_load(&store->limit) / 2));
    return !store_is_shrinking(store);
}

bool store_set_policy(struct store_session *session, const struct store_policy *policy)
{
    struct store *store = session->store;

    atomic_store(&store->withheld, 0);
    pool_raise_limit(&store->pool, limit_for_pool(store));
    if (!reclaim_memory(session, first_headroom(store, policy), 0))
        return false;
    for (size_t number = 0; number < store->shard_count; number++)
        shard_set_policy(held_shard(session, number), policy->type, policy->scope);
    atomic_store(&store->headroom_cap,
                 policy->scope == EVICT_EXPIRING
                     ? MAX(MAX_FIRST_HEADROOM, atomic_load(&store->pool.allowance))
                     : SIZE_MAX);
    atomic_store(&store->evicts_any, policy->scope == EVICT_ANY);
    for (size_t number = is_small(session) ? store->shard_count : 0; number--;) {
        while (policy_switch_shard(session, held_shard(session, number)))
            continue;
    }
    return true;
}

bool policy_switch_shard(struct store_session *session, struct shard *shard)
{
    return shard_policy_is_changing(shard) &&
           reclaim_memory(session, shard_policy_change_cost(shard),
                          reclaim_headroom(session->store)) &&
           shard_continue_policy_change(shard, &session->op.reservation);
}

bool policy_switch_headroom(struct store_session *session)
{
    struct store *store = session->store;
    size_t cap = atomic_load(&store->headroom_cap);

    /* The caller of store_prepare_policy() may not come back. */
    if (session->op.now > atomic_load(&store->withheld_until))
        atomic_store(&store->withheld, 0);
    if (cap == SIZE_MAX)
        return false;

    bool has_grown = cap < atomic_load(&store->limit) / 16 &&
                     reclaim_memory(session, HEADROOM_STEP, reclaim_headroom(store));

    pool_release(&session->op.reservation);
    /* The exchange fails if the policy has been set again meanwhile. */
    atomic_compare_exchange_strong(&store->headroom_cap, &cap,
                                   has_grown ? cap + HEADROOM_STEP : SIZE_MAX);
    return has_grown;
}
