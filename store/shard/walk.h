/* The iterator over the entries of one segment of the index.
 *
 *     for (struct walk walk = walk_group(shard, first); walk_next(&walk);)
 *         use(&walk.location);
 *
 * Any entry may be dropped during a walk, and is then not visited. None may be added, and the
 * segment may not split or merge. Needs the shard's mutex. */
#pragma once

#include "store/shard/shard.h"

/* The positions from `start` up to `end`. */
struct span {
    uint64_t start, end;
};

struct walk {
    struct entry_location location;
    uint64_t hash; /* set by walk_next_in_span() */

    const struct shard *shard;
    const struct bucket *buckets; /* of the segment */
    uint32_t segment;
    unsigned bucket, buckets_left; /* the current one, and how many follow it */
    unsigned ways;                 /* the slots of the current bucket that are yet to be read */
    struct span span;
};

/* Starts at bucket `first`, and wraps around at the end of the segment. `count` must not be 0. */
static inline struct walk walk_buckets(const struct shard *shard, uint32_t segment, unsigned first,
                                       unsigned count)
{
    const struct bucket *buckets = index_segment(&shard->index, segment)->buckets;

    return (struct walk){.shard = shard,
                         .buckets = buckets,
                         .segment = segment,
                         .bucket = first,
                         .buckets_left = count - 1,
                         .ways = bucket_used(&buckets[first])};
}

/* The group of buckets that starts at slot `first`. Prefetches its entries. */
static inline struct walk walk_group(const struct shard *shard, slot_t first)
{
    index_prefetch_entries(&shard->index, slot_bucket(&shard->index, first), GROUP_BUCKETS);
    return walk_buckets(shard, first / SEGMENT_SLOTS, first % SEGMENT_SLOTS / BUCKET_SLOTS,
                        GROUP_BUCKETS);
}

/* For walk_next_in_span(). The span must lie within one segment. Its entries are in its home
 * buckets, whose entries are prefetched, or have overflowed to those that follow. */
static inline struct walk walk_span(const struct shard *shard, const struct table *table,
                                    struct span span)
{
    uint32_t number = table_lookup(table, (uint32_t)span.start);
    const struct segment *segment = index_segment(&shard->index, number);
    unsigned first = segment_home(segment, (uint32_t)span.start);
    unsigned count = segment_home(segment, (uint32_t)(span.end - 1)) - first + 1;

    index_prefetch_entries(&shard->index, &segment->buckets[first], count);
    while (count < SEGMENT_BUCKETS &&
           segment->buckets[(first + count - 1) % SEGMENT_BUCKETS].overflow)
        count++;

    struct walk walk = walk_buckets(shard, number, first, count);

    walk.span = span;
    return walk;
}

/* Sets the slot and the reference of `location`, without reading the entry. False at the end. */
static inline bool walk_next_slot(struct walk *walk)
{
    for (;;) {
        while (!walk->ways) {
            if (!walk->buckets_left)
                return false;
            walk->buckets_left--;
            walk->bucket = (walk->bucket + 1) % SEGMENT_BUCKETS;
            walk->ways = bucket_used(&walk->buckets[walk->bucket]);
        }

        const struct bucket *bucket = &walk->buckets[walk->bucket];
        unsigned way = lowest_bit(walk->ways);

        walk->ways &= walk->ways - 1;
        if (bucket->tags[way]) {
            walk->location.slot = slot_at(walk->segment, walk->bucket, way);
            walk->location.ref = bucket->refs[way];
            return true;
        }
    }
}

/* Sets all of `location`. */
static inline bool walk_next(struct walk *walk)
{
    if (!walk_next_slot(walk))
        return false;
    walk->location.entry = entry_at(walk->shard->index.pool, walk->location.ref);
    return true;
}

/* Also sets `hash`, and skips the entries that lie outside the span. */
static inline bool walk_next_in_span(struct walk *walk)
{
    while (walk_next(walk)) {
        walk->hash = entry_hash(&walk->location.entry, walk->shard->seed);
        if (hash_position(walk->hash) >= walk->span.start &&
            hash_position(walk->hash) < walk->span.end)
            return true;
    }
    return false;
}
