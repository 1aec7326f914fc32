/* Prefetching for a batch of keys. A lookup costs a chain of cache misses: its bucket, then its
 * entry and its state in the policy. Taking many keys through one step at a time lets their misses
 * overlap. */
#include "store/core/lock.h"

#define WINDOW 64

/* Locks a key's shard without waiting, and finds its home bucket and that bucket's first slot.
 * Returns NULL if the shard is busy or has no table. The index may be resized whenever the lock is
 * released, so each step calls this again. */
static const struct shard *try_home(struct store_session *session, const struct store_hint *hint,
                                    const struct bucket **bucket, slot_t *slot)
{
    unsigned number = shard_number(session->store, hint->hash);
    const struct shard *shard = &session->store->shards[number];
    unsigned db = RELAXED_LOAD(session->store->tables_of[hint->db]);

    if ((!session_holds(session, number) && !session_try_shard(session, number)) ||
        !shard->tables[db])
        return NULL;

    uint32_t segment_number = table_lookup(shard->tables[db], hash_position(hint->hash));
    const struct segment *segment = index_segment(&shard->index, segment_number);
    unsigned home = segment_home(segment, hash_position(hint->hash));

    *bucket = &segment->buckets[home];
    *slot = slot_at(segment_number, home, 0);
    return shard;
}

static void prefetch_policy(const struct policy *policy, slot_t slot)
{
    prefetch((const char *)policy->blocks + (size_t)slot * policy->type->block_size / POLICY_BLOCK);
}

/* Prefetches the matching entries of the bucket `steps` after the key's home bucket. Returns true
 * if the key may be in a later bucket. */
static inline bool prefetch_from_bucket(struct store_session *session,
                                        const struct store_hint *hint, unsigned steps)
{
    const struct bucket *bucket;
    slot_t slot;
    const struct shard *shard = try_home(session, hint, &bucket, &slot);

    if (!shard || slot % SEGMENT_SLOTS / BUCKET_SLOTS + steps >= SEGMENT_BUCKETS)
        return false;
    bucket += steps;
    slot += steps * BUCKET_SLOTS;

    unsigned matches = bucket_match(bucket, hash_tag(hint->hash));

    prefetch_policy(&shard->policy, slot + (matches ? lowest_bit(matches) : 0));
    FOR_EACH_BIT (way, matches)
        prefetch_cell(&session->store->pool, bucket->refs[way]);
    if (matches || (!bucket_overflow(bucket, hash_tag(hint->hash)) && bucket_free(bucket)))
        return false;
    prefetch(bucket + 1);
    return true;
}

HOT_PATH static void prefetch_window(struct store_session *session, const struct store_hint *hints,
                                     size_t count)
{
    uint64_t overflowed = 0;

    for (size_t i = 0; i < count; i++) {
        const struct bucket *bucket;
        slot_t slot;

        if (try_home(session, &hints[i], &bucket, &slot))
            prefetch(bucket);
    }
    for (size_t i = 0; i < count; i++)
        overflowed |= (uint64_t)prefetch_from_bucket(session, &hints[i], 0) << i;
    FOR_EACH_BIT (i, overflowed)
        prefetch_from_bucket(session, &hints[i], 1);
}

void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count)
{
    for (size_t done = 0; done < count; done += WINDOW)
        prefetch_window(session, hints + done, MIN(count - done, WINDOW));
}
