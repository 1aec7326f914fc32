#include "store/shard/index.h"

static unsigned next_bucket(unsigned bucket)
{
    return (bucket + 1) % SEGMENT_BUCKETS;
}

ref_t index_find(const struct index *index, const struct table *table, const struct store_key *key,
                 slot_t *slot, struct entry *entry)
{
    for (struct probe probe = probe_start(index_home(index, table, key->hash), key->hash);
         probe_next(&probe);) {
        ref_t ref = probe.bucket->refs[probe.way];

        *entry = entry_at(index->pool, ref);
        if (LIKELY(entry_has_key(index->pool, entry, key))) {
            *slot = probe_slot(&probe);
            return ref;
        }
    }
    return 0;
}

static bool has_hash(const struct index *index, ref_t ref, uint64_t hash, uint64_t seed)
{
    struct entry entry = entry_at(index->pool, ref);

    return entry_hash(&entry, seed) == hash;
}

/* Looks for `ref`, or for any entry with this hash if that is 0. */
static inline ref_t *find_slot(const struct index *index, const struct table *table, uint64_t hash,
                               ref_t ref, uint64_t seed)
{
    if (hash_position(hash) < table->drained)
        return NULL;
    for (struct probe probe = probe_start(index_home(index, table, hash), hash);
         probe_next(&probe);) {
        ref_t *found = &probe.bucket->refs[probe.way];

        if (ref ? *found == ref : has_hash(index, *found, hash, seed))
            return found;
    }
    return NULL;
}

ref_t *index_find_ref(const struct index *index, const struct table *table, uint64_t hash,
                      ref_t ref)
{
    return find_slot(index, table, hash, ref, 0);
}

ref_t index_find_hash(const struct index *index, const struct table *table, uint64_t hash,
                      uint64_t seed)
{
    const ref_t *found = find_slot(index, table, hash, 0, seed);

    return found ? *found : 0;
}

slot_t index_insert(struct index *index, uint32_t number, uint64_t hash, ref_t ref)
{
    struct segment *segment = index_segment(index, number);
    unsigned at = segment_home(segment, hash_position(hash)), free_ways;
    uint8_t tag = hash_tag(hash);

    INVARIANT(segment->count < SEGMENT_SLOTS);
    for (; !(free_ways = bucket_free(&segment->buckets[at])); at = next_bucket(at))
        bucket_count_overflow(&segment->buckets[at], tag, +1);

    unsigned way = lowest_bit(free_ways);

    segment->buckets[at].tags[way] = tag;
    segment->buckets[at].refs[way] = ref;
    segment->count++;
    return slot_at(number, at, way);
}

void index_remove(struct index *index, slot_t slot, uint64_t hash)
{
    struct segment *segment = slot_segment(index, slot);
    struct bucket *bucket = slot_bucket(index, slot);

    for (unsigned at = segment_home(segment, hash_position(hash)); &segment->buckets[at] != bucket;
         at = next_bucket(at))
        bucket_count_overflow(&segment->buckets[at], hash_tag(hash), -1);
    bucket->tags[slot % BUCKET_SLOTS] = 0;
    segment->count--;
}

void index_note_deadline(struct index *index, slot_t slot, msec_t deadline)
{
    struct segment *segment = slot_segment(index, slot);
    msec_t *group = slot_earliest(index, slot);

    *group = MIN(*group, deadline);
    segment->earliest = MIN(segment->earliest, deadline);
}

void index_prefetch_entries(const struct index *index, const struct bucket *first, size_t count)
{
    for (const struct bucket *bucket = first; bucket < first + count; bucket++) {
        FOR_EACH_BIT (way, bucket_used(bucket))
            prefetch(cell_address(index->pool, bucket->refs[way]));
    }
}
