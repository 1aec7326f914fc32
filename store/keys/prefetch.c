/* Prefetching for a batch of keys. A lookup costs a chain of cache misses: its bucket, then its
 * entry and its state in the policy. Taking many keys through one step at a time lets their misses
 * overlap. */
#include "store/core/lock.h"

#define WINDOW 64

/* Where a key's lookup starts. `shard` is NULL if that is busy, or has no table. */
struct home {
    const struct shard *shard;
    const struct bucket *bucket;
    slot_t slot; /* the bucket's first */
};

/* The homes of a window's keys. An index may be resized whenever its lock is released, so they can
 * be used again only if one lock has served them all. */
struct window {
    struct store_session *session;
    const struct store_hint *hints;
    bool is_stale;
    struct home homes[WINDOW];
};

/* Locks the key's shard without waiting. */
static struct home find_home(struct window *window, size_t i)
{
    struct store_session *session = window->session;
    const struct store_hint *hint = &window->hints[i];
    unsigned number = shard_number(session->store, hint->hash);
    const struct shard *shard = &session->store->shards[number];

    if (!session_holds(session, number)) {
        window->is_stale |= i > 0;
        if (!session_try_shard(session, number))
            return (struct home){0};
    }

    const struct table *table = shard->tables[RELAXED_LOAD(session->store->tables_of[hint->db])];

    if (!table)
        return (struct home){0};

    uint32_t segment_number = table_lookup(table, hash_position(hint->hash));
    const struct segment *segment = index_segment(&shard->index, segment_number);
    unsigned at = segment_home(segment, hash_position(hint->hash));

    return (struct home){shard, &segment->buckets[at], slot_at(segment_number, at, 0)};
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
static inline bool prefetch_from_bucket(struct window *window, size_t i, unsigned steps)
{
    struct home home = window->is_stale ? find_home(window, i) : window->homes[i];
    uint8_t tag = hash_tag(window->hints[i].hash);

    if (!home.shard ||
        (steps && home.slot % SEGMENT_SLOTS / BUCKET_SLOTS + steps >= SEGMENT_BUCKETS))
        return false;

    const struct bucket *bucket = home.bucket + steps;
    unsigned matches = bucket_match(bucket, tag);

    prefetch_policy(&home.shard->policy,
                    home.slot + steps * BUCKET_SLOTS + (matches ? lowest_bit(matches) : 0));
    FOR_EACH_BIT (way, matches)
        prefetch_cell(&window->session->store->pool, bucket->refs[way]);
    if (matches || (!bucket_overflow(bucket, tag) && bucket_free(bucket)))
        return false;
    prefetch(bucket + 1);
    return true;
}

HOT_PATH static void prefetch_window(struct store_session *session, const struct store_hint *hints,
                                     size_t count)
{
    struct window window;
    uint64_t overflowed = 0;

    window.session = session;
    window.hints = hints;
    window.is_stale = false;
    for (size_t i = 0; i < count; i++) {
        window.homes[i] = find_home(&window, i);
        prefetch(window.homes[i].bucket);
    }
    for (size_t i = 0; i < count; i++)
        overflowed |= (uint64_t)prefetch_from_bucket(&window, i, 0) << i;
    FOR_EACH_BIT (i, overflowed)
        prefetch_from_bucket(&window, i, 1);
}

void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count)
{
    for (size_t done = 0; done < count; done += WINDOW)
        prefetch_window(session, hints + done, MIN(count - done, WINDOW));
}
