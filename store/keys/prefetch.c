/* Prefetching for a batch of keys. A lookup costs a chain of cache misses: its bucket, then its
 * entry and its state in the policy. Taking many keys through one step at a time lets their misses
 * overlap.
 *
 * It takes no lock. The index's layout is stable in a read section, and what the buckets hold is
 * only a hint. */
#include "store/core/internal.h"

#define WINDOW 64 /* so that a set of keys is one word */

/* Where a key's lookup starts. */
struct home {
    const struct shard *shard;
    const struct bucket *bucket;
    slot_t slot; /* the bucket's first */
    uint8_t tag;
};

/* Returns false if the key's database has no table in the shard, or the layout is changing. */
static bool prefetch_home(const struct store *store, const struct store_hint *hint,
                          struct home *home)
{
    const struct shard *shard = &store->shards[shard_number(store, hint->hash)];

    prefetch(&shard->sequence);
    if (!shard_layout_is_stable(shard))
        return false;

    const struct table *table = RACY_LOAD(shard->tables[RELAXED_LOAD(store->tables_of[hint->db])]);

    if (!table)
        return false;

    uint32_t number = table_lookup(table, hash_position(hint->hash));
    const struct segment *segment = index_segment(&shard->index, number);
    unsigned at = segment_home(segment, hash_position(hint->hash));

    *home =
        (struct home){shard, &segment->buckets[at], slot_at(number, at, 0), hash_tag(hint->hash)};
    prefetch(home->bucket);
    return true;
}

/* A small block is read whole, and may straddle two cache lines. A large one is an array. */
static void prefetch_policy(const struct policy *policy, slot_t slot)
{
    size_t size = policy->type->block_size;
    const char *block = (const char *)policy->blocks + slot / POLICY_BLOCK * size;

    if (size <= CACHE_LINE) {
        prefetch(block);
        prefetch(block + size - 1);
    } else {
        prefetch(block + slot % POLICY_BLOCK * size / POLICY_BLOCK);
    }
}

/* Prefetches the matching entries of the bucket `steps` after the key's home bucket. Returns true
 * if the key may be in a later bucket. */
static inline bool prefetch_entries(const struct pool *pool, const struct home *home,
                                    unsigned steps)
{
    if (steps && home->slot % SEGMENT_SLOTS / BUCKET_SLOTS + steps >= SEGMENT_BUCKETS)
        return false;

    const struct bucket *bucket = home->bucket + steps;
    unsigned matches = bucket_match(bucket, home->tag);

    prefetch_policy(&home->shard->policy,
                    home->slot + steps * BUCKET_SLOTS + (matches ? lowest_bit(matches) : 0));
    FOR_EACH_BIT (way, matches)
        prefetch_cell(pool, RACY_LOAD(bucket->refs[way]));
    if (matches || (!bucket_overflow(bucket, home->tag) && bucket_free(bucket)))
        return false;
    prefetch(bucket + 1);
    return true;
}

HOT_PATH static void prefetch_window(const struct store *store, const struct store_hint *hints,
                                     size_t count)
{
    struct home homes[WINDOW];
    size_t found = 0;
    uint64_t overflowed = 0;

    for (size_t i = 0; i < count; i++)
        found += prefetch_home(store, &hints[i], &homes[found]);
    for (size_t i = 0; i < found; i++)
        overflowed |= (uint64_t)prefetch_entries(&store->pool, &homes[i], 0) << i;
    FOR_EACH_BIT (i, overflowed)
        prefetch_entries(&store->pool, &homes[i], 1);
}

void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count)
{
    reader_open(&session->reader);
    racy_reads_begin();
    for (size_t done = 0; done < count; done += WINDOW)
        prefetch_window(session->store, hints + done, MIN(count - done, WINDOW));
    racy_reads_end();
}
