/* The store's statistics: memory use, key counts and counters, summed over the shards. */
#include "store/core/internal.h"
#include "store/core/reclaim.h"
#include "store/shard/index_resize.h"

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
        stats.mean_ttl = MAX(0, (msec_t)(deadline_sum / stats.expiring) - session->op.now);
    return stats;
}

static struct store_compression_stats compression_stats(const struct store_session *session)
{
    const struct compressor *compressor = &session->store->compressor;
    struct store_compression_stats stats = {
        .heap_bytes = atomic_load(&compressor->memory),
        .trained = compressor->trained,
        .compressing_nsec = compressor_nsec(compressor, FOR_COMPRESSING),
        .decompressing_nsec = compressor_nsec(compressor, FOR_DECOMPRESSING),
    };

    for (size_t number = 0; number < STORE_DICTIONARIES; number++)
        stats.dictionaries += compressor->dictionaries[number] != NULL;
    for (size_t number = 0; number < session->store->shard_count; number++) {
        const struct shard_compression *state = &held_shard(session, number)->compression;

        stats.plain_bytes += state->plain_bytes;
        stats.stored_bytes += state->stored_bytes;
        stats.values += state->values;
    }
    return stats;
}

void store_stats(struct store_session *session, struct store_stats *stats)
{
    struct store *store = session->store;

    *stats = (struct store_stats){
        .index_bytes = limit_tables(store, 0),
        .entry_bytes = atomic_load(&store->pool.extent_pages) * PAGE_BYTES,
        .heap_bytes = unevictable_bytes(store),
        .compression = compression_stats(session),
    };
    for (size_t db = 0; db < STORE_DATABASES; db++)
        stats->dbs[db] = db_stats(session, store->tables_of[db]);
    for (size_t number = 0; number < store->shard_count; number++) {
        const struct shard *shard = held_shard(session, number);
        size_t holes = cells_hole_bytes(&shard->cells);

#define ADD(name, help) stats->counters.name += shard->counters.name;
        STORE_COUNTERS(ADD)
#undef ADD
        stats->entry_bytes += cells_bytes(&shard->cells) + holes;
        stats->hole_bytes += holes;
        stats->index_bytes += shard_index_bytes(shard);
    }
}

/* The keys that are held count as created, so that the counters still add up. */
void store_reset_counters(struct store_session *session)
{
    compressor_reset_counters(&session->store->compressor);
    for (size_t number = 0; number < session->store->shard_count; number++) {
        struct shard *shard = held_shard(session, number);

        shard->counters = (struct store_counters){0};
        for (size_t db = 0; db < STORE_DATABASES; db++)
            shard->counters.created_keys += shard->tables[db] ? shard->tables[db]->keys : 0;
    }
}
