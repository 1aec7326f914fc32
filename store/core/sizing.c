#include "store/core/sizing.h"

#include "store/compression/postponed.h"
#include "store/compression/screening.h"
#include "store/core/internal.h"
#include "store/core/lock.h"
#include "store/shard/index_resize.h"

/* The size that each entry is taken to have in a store with `max_keys`. */
#define NOMINAL_BYTES (8 * KIB)

/* A value stays plain only while there is room, so at any size that evicts it would be compressed.
 * Its ghost may date from before that was known. */
static void expect_compression(struct store_session *session, struct access *access, size_t saving)
{
    struct access resize = *access;

    if (!saving)
        return;
    resize.kind = ACCESS_RESIZE;
    resize.bytes = access->bytes -= saving;
    forecast_note(&session->store->forecast, &resize, &session->counts);
}

/* `entry` is NULL if the key has none. */
static void note(struct store_session *session, struct access access, const struct entry *entry)
{
    struct store *store = session->store;

    if (entry) {
        const struct shard *shard = &store->shards[shard_number(store, access.hash)];
        struct shape shape = entry_shape(entry);

        access.bytes = store->max_keys ? NOMINAL_BYTES : cells_footprint(&shard->cells, &shape);
        if (RELAXED_LOAD(store->compressor.is_on) &&
            (access.kind == ACCESS_READ || access.kind == ACCESS_USE ||
             (access.kind == ACCESS_WRITE && window_is_open(store))))
            expect_compression(session, &access, screening_expected_saving(shard, entry));
    }
    forecast_note(&store->forecast, &access, &session->counts);
}

OUT_OF_LINE void sizing_note_sampled(struct store_session *session, enum access_kind kind,
                                     uint64_t hash, ref_t ref)
{
    struct access access = {kind, hash, session->db, .now = session->op.now};
    struct entry entry;

    if (ref) {
        entry = entry_at(&session->store->pool, ref);
        access.deadline = shard_deadline(shard_for(session, hash), &entry);
    }
    note(session, access, ref ? &entry : NULL);
}

OUT_OF_LINE void sizing_note_sampled_copy(struct store_session *session)
{
    const struct key_copy *copy = &session->copy;
    const struct entry_location *location = &copy->entry.location;
    struct access access = {ACCESS_READ, copy->hash, session->db, .now = session->op.now};

    if (location->ref)
        access.deadline = entry_deadline(&location->entry, copy->entry.deadline_base);
    note(session, access, location->ref ? &location->entry : NULL);
}

RARE void sizing_note_refusal(struct store_session *session, uint64_t hash,
                              const struct shape *shape, msec_t deadline)
{
    size_t bytes = cells_footprint(&shard_for(session, hash)->cells, shape);

    if (forecast_samples(&session->store->forecast, hash))
        note(session,
             (struct access){ACCESS_WRITE, hash, session->db, bytes, deadline, session->op.now},
             NULL);
}

/* The memory that entries would have at each size. The program, the heap and the shards' `slack`
 * are taken to be the same at every size. */
static struct forecast_capacity capacity_at_each_size(struct store *store, size_t slack,
                                                      size_t per_key)
{
    struct forecast_capacity capacity = {.per_key = per_key, .compression_ratio = 1};
    size_t limit = atomic_load(&store->limit), whole = limit + store->outside;
    size_t tables = limit - MIN(limit, limit_for_pool(store) + forecast_bytes(limit));
    size_t fixed = store->outside + tables + atomic_load(&store->heap.bytes) + slack;

    for (size_t i = 0; i < FORECAST_SIZES; i++) {
        size_t size = whole / 100 * forecast_percent(i);

        capacity.bytes[i] = size - MIN(size, fixed + forecast_bytes(size));
        if (store->max_keys)
            capacity.bytes[i] =
                store->max_keys * (NOMINAL_BYTES + per_key) * forecast_percent(i) / 100;
    }
    return capacity;
}

void sizing_follow_limit(struct store *store)
{
    if (!forecast_is_on(&store->forecast))
        return;

    struct forecast_capacity capacity = capacity_at_each_size(store, 0, INDEX_BYTES_PER_KEY);

    forecast_set_limit(&store->forecast, atomic_load(&store->limit));
    forecast_tick(&store->forecast, &capacity, 0);
}

/* Keys hash evenly to shards, so one shard is measured and the result is scaled up. */
void sizing_tick(struct store_session *session)
{
    struct store *store = session->store;
    unsigned number = (unsigned)(next_random(&session->random) % store->shard_count);
    size_t keys = 0;

    if (!forecast_is_on(&store->forecast) || !session_try_shard(session, number))
        return;

    const struct shard *shard = held_shard(session, number);
    size_t index = shard_index_bytes(shard), slack = cells_hole_bytes(&shard->cells);
    size_t stored = cells_bytes(&shard->cells) + RELAXED_LOAD(shard->extent_bytes);
    size_t saved = shard->compression.plain_bytes - shard->compression.stored_bytes;

    for (size_t db = 0; db < STORE_DATABASES; db++)
        keys += shard->tables[db] ? shard->tables[db]->keys : 0;
    store_unlock(session);

    /* An index of a page or two is too small to measure, so assume the typical cost per key. */
    size_t per_key = keys > SEGMENT_SLOTS ? index / keys : INDEX_BYTES_PER_KEY;

    if (keys <= SEGMENT_SLOTS)
        slack += index - MIN(index, keys * per_key);

    struct forecast_capacity capacity =
        capacity_at_each_size(store, slack * store->shard_count, per_key);

    capacity.compression_ratio += (double)saved / (double)MAX(stored, 1);
    forecast_tick(&store->forecast, &capacity, session->op.now);
}

struct store_forecast store_forecast(struct store *store)
{
    return forecast_is_on(&store->forecast) ? forecast_result(&store->forecast)
                                            : (struct store_forecast){0};
}
