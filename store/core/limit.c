/* Divides a store's limit between its own tables and the pool. */
#include "store/core/internal.h"

/* Memory for each shard's first segment and a few slab pages, and for the heap. */
#define MIN_PER_SHARD (6 * PAGE_BYTES)
#define MIN_POOL MIB

size_t limit_own_bytes(unsigned shards)
{
    return round_up(sizeof(struct store) + shards * sizeof(struct shard), PAGE_BYTES);
}

size_t store_min_limit(unsigned shards)
{
    return limit_own_bytes(shards) + shards * MIN_PER_SHARD + MIN_POOL;
}

static size_t sample_bytes(const struct store *store, size_t limit)
{
    return forecast_is_on(&store->forecast) ? forecast_bytes(limit) : 0;
}

size_t limit_tables(struct store *store, size_t max_bytes)
{
    return limit_own_bytes(store->shard_count) + pool_overhead(&store->pool, max_bytes) +
           sample_bytes(store, atomic_load(&store->limit));
}

bool limit_is_possible(struct store *store, size_t limit)
{
    return limit <= store->pool.address_bytes && limit >= store_min_limit(store->shard_count) +
                                                              pool_overhead(&store->pool, limit) +
                                                              sample_bytes(store, limit);
}

size_t limit_for_pool(struct store *store)
{
    size_t limit = atomic_load(&store->limit);

    return limit - MIN(limit, limit_tables(store, limit));
}

bool store_is_shrinking(struct store *store)
{
    return store->pool.limit > limit_for_pool(store);
}
