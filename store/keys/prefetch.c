/* Prefetching for a batch of keys. A lookup costs a chain of cache misses: its bucket, then its
 * entry and its state in the policy. Taking many keys through one step at a time lets their misses
 * overlap.
 *
 * It takes no lock. The index's layout is stable in a read section, and what the buckets hold is
 * only a hint. */
#include "store/core/internal.h"

/* Returns false if the key's database has no table in the shard, or the layout is changing. */
static bool prefetch_home(const struct store *store, const struct store_hint *hint,
                          struct known_home *key)
{
    const struct shard *shard = &store->shards[shard_number(store, hint->hash)];

    prefetch(&shard->sequence);
    if (!shard_layout_is_stable(shard))
        return false;

    const struct table *table = RACY_LOAD(shard->tables[RELAXED_LOAD(store->tables_of[hint->db])]);

    if (!table)
        return false;
    *key =
        (struct known_home){hint->hash, shard, table, index_home(&shard->index, table, hint->hash)};
    prefetch(&key->home.buckets[key->home.at]);
    return true;
}

/* A small block is read whole, and may take two cache lines. A large one is an array. */
static void prefetch_policy(const struct policy *policy, slot_t slot)
{
    size_t size = policy->type->block_size;
    const char *block = (const char *)policy->blocks + slot / POLICY_BLOCK * size;

    if (size <= 2 * CACHE_LINE) {
        prefetch(block);
        prefetch(block + size - 1);
    } else {
        prefetch(block + slot % POLICY_BLOCK * size / POLICY_BLOCK);
    }
}

/* Prefetches the matching entries of the bucket `steps` after the key's home bucket. Returns true
 * if the key may be in a later bucket. */
static inline bool prefetch_entries(const struct pool *pool, const struct known_home *key,
                                    unsigned steps)
{
    unsigned at = key->home.at + steps;

    if (steps && at >= SEGMENT_BUCKETS)
        return false;

    const struct bucket *bucket = &key->home.buckets[at];
    uint8_t tag = hash_tag(key->hash);
    unsigned matches = bucket_match(bucket, tag);

    prefetch_policy(&key->shard->policy,
                    slot_at(key->home.segment, at, matches ? lowest_bit(matches) : 0));
    FOR_EACH_BIT (way, matches)
        prefetch_cell(pool, RACY_LOAD(bucket->refs[way]));
    if (matches || (!bucket_overflow(bucket, tag) && bucket_free(bucket)))
        return false;
    prefetch(bucket + 1);
    return true;
}

HOT_PATH static void prefetch_window(struct store_session *session, const struct store_hint *hints,
                                     size_t count)
{
    const struct store *store = session->store;
    struct known_home *keys = session->prefetched.keys;
    unsigned found = 0;
    uint64_t overflowed = 0;

    for (size_t i = 0; i < count; i++)
        found += prefetch_home(store, &hints[i], &keys[found]);
    for (size_t i = 0; i < found; i++)
        overflowed |= (uint64_t)prefetch_entries(&store->pool, &keys[i], 0) << i;
    FOR_EACH_BIT (i, overflowed)
        prefetch_entries(&store->pool, &keys[i], 1);
    session->prefetched.section = RELAXED_LOAD(session->reader.count);
    session->prefetched.next = 0;
    session->prefetched.count = found;
}

void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count)
{
    reader_open(&session->reader);
    racy_reads_begin();
    for (size_t done = 0; done < count; done += PREFETCH_WINDOW)
        prefetch_window(session, hints + done, MIN(count - done, PREFETCH_WINDOW));
    racy_reads_end();
}
