#include "store/eviction.h"

#include "store/core/state.h"

void store_tune(struct store *store, struct store_tuning tuning)
{
    for (size_t number = 0; number < store->shard_count; number++)
        store->shards[number].policy.tuning = tuning;
}

bool store_evict(struct store_session *session, uint64_t hash)
{
    struct shard *shard = shard_for(session, hash);

    session->op.in_use = 0;
    return shard_evict(shard, &session->op) || shard_evict_newest(shard, &session->op);
}
