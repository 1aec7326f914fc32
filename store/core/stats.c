/* The store's statistics: memory use, key counts and counters, summed over the shards. */
#include "store/core/internal.h"
#include "store/core/lock.h"
#include "store/core/reclaim.h"
#include "store/core/tour.h"
#include "store/shard/index_resize.h"

static void measure_shard(const struct store_session *session, size_t number,
                          struct store_stats *stats)
{
    const struct shard *shard = held_shard(session, number);
    size_t holes = cells_hole_bytes(&shard->cells);

    *stats = (struct store_stats){
        .counters = shard->counters,
        .compression = {.values = shard->compression.values,
                        .plain_bytes = shard->compression.plain_bytes,
                        .stored_bytes = shard->compression.stored_bytes},
        .entry_bytes = cells_bytes(&shard->cells) + holes,
        .hole_bytes = holes,
        .index_bytes = shard_index_bytes(shard),
    };
    for (size_t db = 0; db < STORE_DATABASES; db++) {
        const struct table *table = shard->tables[session->store->tables_of[db]];

        if (table)
            stats->dbs[db] = (struct store_db_stats){
                table->keys, table->expiring,
                table->expiring ? (msec_t)(table->deadline_sum / table->expiring) : 0};
    }
}

static void add_db(struct store_db_stats *sum, const struct store_db_stats *part)
{
    sum->keys += part->keys;
    sum->expiring += part->expiring;
    if (part->expiring)
        sum->mean_deadline += (msec_t)((__int128)(part->mean_deadline - sum->mean_deadline) *
                                       part->expiring / sum->expiring);
}

static void add_shard(struct store_stats *sum, const struct store_stats *part)
{
#define ADD(name, help) sum->counters.name += part->counters.name;
    STORE_COUNTERS(ADD)
#undef ADD
    for (size_t db = 0; db < STORE_DATABASES; db++)
        add_db(&sum->dbs[db], &part->dbs[db]);
    sum->compression.values += part->compression.values;
    sum->compression.plain_bytes += part->compression.plain_bytes;
    sum->compression.stored_bytes += part->compression.stored_bytes;
    sum->entry_bytes += part->entry_bytes;
    sum->hole_bytes += part->hole_bytes;
    sum->index_bytes += part->index_bytes;
}

/* Needs any one shard locked. */
static struct store_compression_stats measure_compressor(const struct compressor *compressor)
{
    struct store_compression_stats stats = {
        .heap_bytes = atomic_load(&compressor->memory),
        .trained = compressor->trained,
        .compressing_nsec = compressor_nsec(compressor, FOR_COMPRESSING),
        .decompressing_nsec = compressor_nsec(compressor, FOR_DECOMPRESSING),
    };

    for (size_t number = 0; number < STORE_DICTIONARIES; number++)
        stats.dictionaries += compressor->dictionaries[number] != NULL;
    return stats;
}

/* Starts a sum with what belongs to no shard. */
static void begin_sum(struct store *store, struct store_compression_stats compression,
                      struct store_stats *sum)
{
    compression.values = compression.plain_bytes = compression.stored_bytes = 0;
    *sum = (struct store_stats){
        .index_bytes = limit_tables(store, 0),
        .entry_bytes = atomic_load(&store->pool.extent_pages) * PAGE_BYTES,
        .heap_bytes = unevictable_bytes(store),
        .compression = compression,
    };
}

enum store_locking store_stats(struct store_session *session, struct store_stats *stats)
{
    struct store *store = session->store;
    struct tour tour = tour_begin(session);

    for (size_t number = 0; number < store->shard_count && tour_visit(&tour, number); number++) {
        struct store_stats part;

        if (!number)
            begin_sum(store, measure_compressor(&store->compressor), stats);
        measure_shard(session, number, &part);
        add_shard(stats, &part);
    }
    return tour_end(&tour);
}

void store_latest_stats(struct store_session *session, struct store_stats *stats,
                        struct store_stats *by_shard)
{
    struct store *store = session->store;
    struct store_compression_stats compression = stats->compression;
    bool has_compression = false, may_wait = true;

    for (unsigned number = 0; number < store->shard_count && !session->is_suspended; number++) {
        if (!session_try_shard(session, number)) {
            may_wait = may_wait && session_visit_shard(session, number) <= STORE_LOCKED_LATE;
            if (!may_wait)
                continue;
        }
        if (!has_compression)
            compression = measure_compressor(&store->compressor);
        has_compression = true;
        measure_shard(session, number, &by_shard[number]);
    }
    store_unlock(session);
    begin_sum(store, compression, stats);
    for (size_t number = 0; number < store->shard_count; number++)
        add_shard(stats, &by_shard[number]);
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
