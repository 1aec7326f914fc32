/* Setting the policy of the whole store. shard/policy_change.h says how each shard changes over.
 *
 * A policy that cannot evict every key has a floor (floor.h), which a full cache does not have yet.
 * The first part, without which clients could not be served, is freed under the old policy. */
#include "store/core/set_policy.h"

#include "store/core/floor.h"
#include "store/core/reclaim.h"
#include "store/shard/policy_change.h"

#define MAX_KEYS_AT_ONCE 65536 /* a store with no more keys changes in one go */

static bool is_small(const struct store_session *session)
{
    size_t keys = 0;

    for (size_t number = 0; number < session->store->shard_count; number++) {
        for (size_t i = 0; i < SHARD_TABLES; i++)
            keys += held_shard(session, number)->table_space[i].keys;
    }
    return keys <= MAX_KEYS_AT_ONCE;
}

static size_t first_floor(const struct store *store, const struct store_policy *policy)
{
    return atomic_load(&store->evicts_any) && policy->scope != EVICT_ANY ? floor_at_first(store)
                                                                         : 0;
}

bool store_prepare_policy(struct store_session *session, const struct store_policy *policy)
{
    return reclaim_or_pause(session, first_floor(session->store, policy), 0);
}

bool store_set_policy(struct store_session *session, const struct store_policy *policy)
{
    struct store *store = session->store;

    if (!reclaim_memory(session, first_floor(store, policy), 0))
        return false;
    for (size_t number = 0; number < store->shard_count; number++)
        shard_set_policy(held_shard(session, number), policy->type, policy->scope);
    atomic_store(&store->evicts_any, policy->scope == EVICT_ANY);
    atomic_store(&store->evicts_none, policy->scope == EVICT_NONE);
    atomic_store(&store->is_auto, policy->type == &policy_auto);
    pool_release(&session->op.reservation);
    floor_update(store);
    for (size_t number = is_small(session) ? store->shard_count : 0; number--;) {
        while (set_policy_step(session, held_shard(session, number)))
            continue;
    }
    return true;
}

bool set_policy_step(struct store_session *session, struct shard *shard)
{
    return shard_policy_is_changing(shard) &&
           reclaim_memory(session, shard_policy_change_cost(shard), floor_for_keys(session)) &&
           shard_continue_policy_change(shard, &session->op.reservation);
}
