/* Prefetching for a batch of keys. A lookup costs a chain of cache misses: its bucket, then its
 * entry and its state in the policy. Taking many keys through one step at a time lets their misses
 * overlap.
 *
 * Each step reads the index, and so needs the shard's lock. Taking a lock costs as much as the step
 * itself, and more if another core had it last, so a shard's keys take each step together. */
#include "store/core/lock.h"

#define WINDOW 64 /* so that a set of keys is one word */

/* Where a key's lookup starts. `bucket` is NULL if its database has no table in the shard. */
struct home {
    const struct bucket *bucket;
    slot_t slot; /* the bucket's first */
};

/* The keys of a window that are in one shard. */
struct group {
    unsigned shard;
    uint64_t keys;
};

struct window {
    struct store_session *session;
    const struct store_hint *hints;
    size_t group_count;
    struct group groups[WINDOW];
    struct home homes[WINDOW];
};

static void group_by_shard(struct window *window, size_t count)
{
    uint8_t group_plus_one[STORE_MAX_SHARDS] = {0};

    window->group_count = 0;
    for (size_t i = 0; i < count; i++) {
        unsigned shard = shard_number(window->session->store, window->hints[i].hash);

        if (!group_plus_one[shard]) {
            window->groups[window->group_count++] = (struct group){.shard = shard};
            group_plus_one[shard] = (uint8_t)window->group_count;
        }
        window->groups[group_plus_one[shard] - 1].keys |= BIT(i);
    }
}

/* Locks the group's shard without waiting. Returns NULL if it is busy. */
static const struct shard *try_shard(struct store_session *session, const struct group *group)
{
    return session_holds(session, group->shard) || session_try_shard(session, group->shard)
               ? &session->store->shards[group->shard]
               : NULL;
}

static struct home find_home(const struct window *window, const struct shard *shard, size_t i)
{
    const struct store_hint *hint = &window->hints[i];
    const struct table *table =
        shard->tables[RELAXED_LOAD(window->session->store->tables_of[hint->db])];

    if (!table)
        return (struct home){0};

    uint32_t segment_number = table_lookup(table, hash_position(hint->hash));
    const struct segment *segment = index_segment(&shard->index, segment_number);
    unsigned at = segment_home(segment, hash_position(hint->hash));

    return (struct home){&segment->buckets[at], slot_at(segment_number, at, 0)};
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

/* Returns the keys whose shards were not busy. */
static uint64_t prefetch_buckets(struct window *window)
{
    uint64_t reached = 0;

    for (size_t g = 0; g < window->group_count; g++) {
        const struct group *group = &window->groups[g];
        const struct shard *shard = try_shard(window->session, group);

        if (!shard)
            continue;
        reached |= group->keys;
        FOR_EACH_BIT (i, group->keys) {
            window->homes[i] = find_home(window, shard, i);
            prefetch(window->homes[i].bucket);
        }
    }
    return reached;
}

/* Prefetches the matching entries of the bucket `steps` after the key's home bucket. Returns true
 * if the key may be in a later bucket. */
static inline bool prefetch_from_bucket(const struct window *window, const struct shard *shard,
                                        size_t i, unsigned steps)
{
    /* An index may be resized whenever its lock is released, which only a second shard causes. */
    struct home home = window->group_count > 1 ? find_home(window, shard, i) : window->homes[i];
    uint8_t tag = hash_tag(window->hints[i].hash);

    if (!home.bucket ||
        (steps && home.slot % SEGMENT_SLOTS / BUCKET_SLOTS + steps >= SEGMENT_BUCKETS))
        return false;

    const struct bucket *bucket = home.bucket + steps;
    unsigned matches = bucket_match(bucket, tag);

    prefetch_policy(&shard->policy,
                    home.slot + steps * BUCKET_SLOTS + (matches ? lowest_bit(matches) : 0));
    FOR_EACH_BIT (way, matches)
        prefetch_cell(&window->session->store->pool, bucket->refs[way]);
    if (matches || (!bucket_overflow(bucket, tag) && bucket_free(bucket)))
        return false;
    prefetch(bucket + 1);
    return true;
}

/* Calls prefetch_from_bucket() for a set of keys. Returns those that may be in a later bucket. */
static inline uint64_t prefetch_entries(const struct window *window, uint64_t keys, unsigned steps)
{
    uint64_t overflowed = 0;

    for (size_t g = 0; g < window->group_count; g++) {
        const struct group *group = &window->groups[g];
        const struct shard *shard = group->keys & keys ? try_shard(window->session, group) : NULL;

        if (!shard)
            continue;
        FOR_EACH_BIT (i, group->keys & keys)
            overflowed |= (uint64_t)prefetch_from_bucket(window, shard, i, steps) << i;
    }
    return overflowed;
}

HOT_PATH static void prefetch_window(struct store_session *session, const struct store_hint *hints,
                                     size_t count)
{
    struct window window;

    window.session = session;
    window.hints = hints;
    group_by_shard(&window, count);

    uint64_t reached = prefetch_buckets(&window);
    uint64_t overflowed = prefetch_entries(&window, reached, 0);

    prefetch_entries(&window, overflowed, 1);
}

void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count)
{
    for (size_t done = 0; done < count; done += WINDOW)
        prefetch_window(session, hints + done, MIN(count - done, WINDOW));
}
