#include "store/store.h"

#include <errno.h>

#include "store/room.h"
#include "store/shard/reshape.h"
#include "store/sizing.h"

/* Room for a shard's first segment and a few open pages, and for the heap's. */
#define LEAST_PER_SHARD (6 * PAGE_BYTES)
#define LEAST_POOL MIB
#define MOST_HANDOVER (2 * MIB)

static size_t own_bytes(unsigned shards)
{
    return round_up(sizeof(struct store) + shards * sizeof(struct shard), PAGE_BYTES);
}

static size_t sample_bytes(const struct store *store, size_t limit)
{
    return forecast_is_on(&store->forecast) ? forecast_bytes(limit) : 0;
}

static size_t fixed_bytes(struct store *store, size_t limit)
{
    return own_bytes(store->shard_count) + pool_overhead(&store->pool, limit);
}

size_t store_least_limit(unsigned shards)
{
    return own_bytes(shards) + shards * LEAST_PER_SHARD + LEAST_POOL;
}

size_t store_pool_target(struct store *store)
{
    size_t limit = atomic_load(&store->limit);

    return limit - MIN(limit, fixed_bytes(store, limit) + sample_bytes(store, limit));
}

bool store_set_limit(struct store *store, size_t limit)
{
    if (limit > store->pool.span || limit < store_least_limit(store->shard_count) +
                                                pool_overhead(&store->pool, limit) +
                                                sample_bytes(store, limit))
        return false;
    atomic_store(&store->limit, limit);
    sizing_follow_limit(store);
    pool_raise_limit(&store->pool, store_pool_target(store));
    return true;
}

void store_use_huge_pages(struct store *store, bool wanted)
{
    pool_use_huge_pages(&store->pool, wanted);
}

struct store *store_open(const struct store_options *options)
{
    INVARIANT(options->shards >= 1 && options->shards <= STORE_MAX_SHARDS);

    struct store *store = aligned_alloc(CACHE_LINE, own_bytes(options->shards));

    if (!store)
        return NULL;
    *store = (struct store){
        .seed = options->seed,
        .shard_count = options->shards,
        .outside = options->outside,
        .evicts_any = options->policy->scope == EVICT_ANY,
        .garbage_at = NEVER,
    };
    if (!pool_open(&store->pool, options->limit)) {
        free(store);
        return NULL;
    }
    blocks_init(&store->heap, &store->pool);
    for (struct shard *shard = store->shards; shard < store->shards + options->shards; shard++) {
        shard_init(shard, &store->pool, store->seed, &store->garbage_at);
        shard_set_policy(shard, options->policy->type, options->policy->scope,
                         &(struct purse){.pool = &store->pool});
    }
    if (options->forecast && !forecast_open(&store->forecast)) {
        store_close(store);
        errno = ENOMEM;
        return NULL;
    }
    if (!store_set_limit(store, options->limit)) {
        store_close(store);
        errno = ERANGE;
        return NULL;
    }
    return store;
}

void store_close(struct store *store)
{
    struct purse purse = {.pool = &store->pool};

    for (size_t number = 0; number < store->shard_count; number++)
        shard_destroy(&store->shards[number], &purse);
    blocks_destroy(&store->heap, &purse);
    forecast_close(&store->forecast);
    pool_close(&store->pool);
    free(store);
}

struct store_session *store_session_open(struct store *store)
{
    struct store_session *session = aligned_alloc(CACHE_LINE, sizeof *session);

    if (session) {
        *session = (struct store_session){
            .store = store,
            .visitor = {.purse = {.pool = &store->pool}, .now = 1},
            /* RANDOMKEY must not give the seed away. */
            .random = hash_bytes("session", 7, store->seed),
        };
    }
    return session;
}

void store_session_close(struct store_session *session)
{
    if (session)
        store_unlock(session);
    free(session);
}

void store_set_time(struct store_session *session, msec_t now)
{
    session->visitor.now = now;
    session->vain_sweeps = 0;
}

void store_select(struct store_session *session, unsigned db)
{
    INVARIANT(db < STORE_DATABASES);
    session->db = db;
}

bool store_set_policy(struct store_session *session, const struct store_policy *policy)
{
    struct store *store = session->store;
    size_t cost = 0;

    /* While it still can, a full cache evicts enough for clients to go on being served. */
    if (atomic_load(&store->evicts_any) && policy->scope != EVICT_ANY)
        cost = MIN(atomic_load(&store->limit) / 16, MOST_HANDOVER) +
               atomic_load(&store->largest_value) * 5 / 4;
    for (size_t number = 0; number < store->shard_count; number++)
        cost += shard_policy_cost(held_shard(session, number), policy->type);
    if (!room_make(session, cost, 0))
        return false;
    for (size_t number = 0; number < store->shard_count; number++) {
        if (!shard_set_policy(&store->shards[number], policy->type, policy->scope,
                              &session->visitor.purse))
            return false;
    }
    atomic_store(&store->evicts_any, policy->scope == EVICT_ANY);
    return true;
}

static struct store_db_stats db_stats(const struct store_session *session, size_t db)
{
    struct store_db_stats stats = {0};
    unsigned __int128 deadline_sum = 0;

    for (size_t number = 0; number < session->store->shard_count; number++) {
        const struct table *table = held_shard(session, number)->tables[db];

        if (table) {
            stats.keys += table->keys;
            stats.expiring += table->expiring;
            deadline_sum += table->deadline_sum;
        }
    }
    if (stats.expiring)
        stats.mean_ttl = MAX(0, (msec_t)(deadline_sum / stats.expiring) - session->visitor.now);
    return stats;
}

void store_stats(struct store_session *session, struct store_stats *stats)
{
    struct store *store = session->store;

    *stats = (struct store_stats){
        .index_bytes = fixed_bytes(store, 0) + sample_bytes(store, atomic_load(&store->limit)),
        .entry_bytes = atomic_load(&store->pool.annex_pages) * PAGE_BYTES,
        .heap_bytes = blocks_bytes(&store->heap),
    };
    for (size_t db = 0; db < STORE_DATABASES; db++)
        stats->dbs[db] = db_stats(session, db);
    for (size_t number = 0; number < store->shard_count; number++) {
        const struct shard *shard = held_shard(session, number);
        size_t holes = cells_hole_bytes(&shard->cells);

#define ADD(name, help) stats->counters.name += shard->counters.name;
        STORE_COUNTERS(ADD)
#undef ADD
        stats->entry_bytes += shard->cells.bytes + holes;
        stats->hole_bytes += holes;
        stats->index_bytes += shard_index_bytes(shard);
    }
}

/* The keys that are held count as created, so that the counters still add up. */
void store_reset_counters(struct store_session *session)
{
    for (size_t number = 0; number < session->store->shard_count; number++) {
        struct shard *shard = held_shard(session, number);

        shard->counters = (struct store_counters){0};
        for (size_t db = 0; db < STORE_DATABASES; db++)
            shard->counters.created_keys += shard->tables[db] ? shard->tables[db]->keys : 0;
    }
}
