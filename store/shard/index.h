/* A shard's index, by extendible hashing.
 *
 * Each database has a table. Its directory maps the top bits of a hash to a segment, one page of
 * buckets; the next eight bits choose the bucket. A full segment splits in two by itself, so the
 * index never doubles, and buckets lie in hash order, so a scan's cursor is just a hash.
 *
 *     directory        segments
 *      00 ----+------> [ depth 1: hashes 0...  ]
 *      01 ----+
 *      10 -----------> [ depth 2: hashes 10... ]
 *      11 -----------> [ depth 2: hashes 11... ]
 *
 * The tables of a shard share one array of segments, which gives every slot a small number. The
 * eviction policy identifies an entry by that number. Every function here needs the shard's mutex,
 * and none allocates. */
#pragma once

#include "store/memory/region.h"
#include "store/policy/policy.h"
#include "store/shard/bucket.h"
#include "store/shard/entry.h"

#define BUCKET_BITS 8
#define SEGMENT_BUCKETS (1U << BUCKET_BITS)
#define SEGMENT_SLOTS (SEGMENT_BUCKETS * BUCKET_SLOTS)
#define SEGMENT_BLOCKS (SEGMENT_SLOTS / POLICY_BLOCK)
#define GROUP_BUCKETS 4 /* buckets that share one `earliest` deadline */
#define GROUP_SLOTS (GROUP_BUCKETS * BUCKET_SLOTS)
#define SEGMENT_GROUPS (SEGMENT_BUCKETS / GROUP_BUCKETS)
#define ALL_POSITIONS BIT(32)
#define MAX_DEPTH (32 - BUCKET_BITS)
#define NEVER INT64_MAX

_Static_assert(SEGMENT_BUCKETS * sizeof(struct bucket) == PAGE_BYTES, "a segment is one page");
_Static_assert(SEGMENT_SLOTS % POLICY_BLOCK == 0, "a segment is whole policy blocks");

struct table {
    struct region directory; /* segment numbers; unmapped if the table is not in use */
    unsigned depth;
    uint32_t segments;
    uint64_t keys, expiring;
    unsigned __int128 deadline_sum;
    struct sweep *sweeps; /* of its pending patterns; see pattern_sweep.h */

    /* A flushed table is invisible to clients, and is emptied in hash order. */
    struct table *next_flushed;
    uint64_t drained; /* the segments for positions below this have been freed */
    unsigned db;
};

struct segment {
    struct bucket *buckets;
    struct table *table; /* NULL if this number is vacant */
    msec_t earliest;     /* no deadline in the segment is before this */
    uint32_t start;      /* the first position that it covers */
    uint16_t count;
    uint8_t depth;
};

struct index {
    struct pool *pool;
    struct region segments;
    struct region earliest; /* like segment.earliest, for each group of buckets */
    uint32_t count, vacant;
    uint32_t first_vacant; /* no number below this is vacant */
};

static inline struct segment *index_segment(const struct index *index, size_t number)
{
    return (struct segment *)index->segments.data + number;
}

static inline struct segment *slot_segment(const struct index *index, slot_t slot)
{
    return index_segment(index, slot / SEGMENT_SLOTS);
}

static inline struct bucket *slot_bucket(const struct index *index, slot_t slot)
{
    return slot_segment(index, slot)->buckets + slot % SEGMENT_SLOTS / BUCKET_SLOTS;
}

static inline ref_t *slot_ref(const struct index *index, slot_t slot)
{
    return &slot_bucket(index, slot)->refs[slot % BUCKET_SLOTS];
}

static inline msec_t *slot_earliest(const struct index *index, slot_t slot)
{
    return (msec_t *)index->earliest.data + slot / GROUP_SLOTS;
}

static inline slot_t slot_at(size_t segment, size_t bucket, size_t way)
{
    return (slot_t)((segment * SEGMENT_BUCKETS + bucket) * BUCKET_SLOTS + way);
}

/* The number of the segment that covers a position. */
static inline uint32_t table_lookup(const struct table *table, uint32_t position)
{
    return ((const uint32_t *)table->directory.data)[(uint64_t)position >> (32 - table->depth)];
}

/* How many positions a segment covers. */
static inline uint64_t segment_width(const struct segment *segment)
{
    return BIT(32 - segment->depth);
}

static inline unsigned segment_home(const struct segment *segment, uint32_t position)
{
    return (position >> (MAX_DEPTH - segment->depth)) % SEGMENT_BUCKETS;
}

/* Where the search for a hash starts. `buckets` is NULL if there is no table. */
struct home {
    struct bucket *buckets;
    uint32_t segment;
    unsigned at;
};

/* `table` may be NULL. */
static inline struct home index_home(const struct index *index, const struct table *table,
                                     uint64_t hash)
{
    if (UNLIKELY(!table))
        return (struct home){0};

    uint32_t number = table_lookup(table, hash_position(hash));
    const struct segment *segment = index_segment(index, number);

    return (struct home){segment->buckets, number, segment_home(segment, hash_position(hash))};
}

/* Visits the slots that may hold a hash: those with its tag, from its home bucket on. */
struct probe {
    struct home home;
    struct bucket *bucket;
    unsigned at, matches, way;
    uint8_t tag;
};

ALWAYS_INLINE static inline struct probe probe_start(struct home home, uint64_t hash)
{
    struct probe probe = {home, .at = home.at, .tag = hash_tag(hash)};

    if (LIKELY(home.buckets)) {
        probe.bucket = &home.buckets[home.at];
        probe.matches = bucket_match(probe.bucket, probe.tag);
    }
    return probe;
}

/* Sets `bucket` and `way`, or returns false if no slot is left. */
ALWAYS_INLINE static inline bool probe_next(struct probe *probe)
{
    while (!probe->matches) {
        probe->at = (probe->at + 1) % SEGMENT_BUCKETS;
        if (!probe->bucket || !bucket_overflow(probe->bucket, probe->tag) ||
            probe->at == probe->home.at)
            return false;
        probe->bucket = &probe->home.buckets[probe->at];
        probe->matches = bucket_match(probe->bucket, probe->tag);
    }
    probe->way = lowest_bit(probe->matches);
    probe->matches &= probe->matches - 1;
    return true;
}

static inline slot_t probe_slot(const struct probe *probe)
{
    return slot_at(probe->home.segment, probe->at, probe->way);
}

/* Returns the reference of the key's entry and sets `*slot` and `*entry`, or returns 0 if the key
 * is missing. Does not check for expiry. */
ref_t index_find(const struct index *index, const struct table *table, const struct store_key *key,
                 slot_t *slot, struct entry *entry);
/* Returns the slot's field that holds `ref`, whose key has this hash, or NULL if the table does not
 * contain `ref`. */
ref_t *index_find_ref(const struct index *index, const struct table *table, uint64_t hash,
                      ref_t ref);
/* Returns the reference of an entry whose key has this hash, or 0. */
ref_t index_find_hash(const struct index *index, const struct table *table, uint64_t hash,
                      uint64_t seed);

/* Inserts `ref` in segment `number`, which must cover the hash and have a free slot. */
slot_t index_insert(struct index *index, uint32_t number, uint64_t hash, ref_t ref);
/* Frees a slot. `hash` must be the hash with which the slot was filled. */
void index_remove(struct index *index, slot_t slot, uint64_t hash);
/* Lowers the earliest deadline of the slot's group and segment to `deadline`, if that is sooner. */
void index_note_deadline(struct index *index, slot_t slot, msec_t deadline);

/* Prefetches the entries of `count` buckets. */
void index_prefetch_entries(const struct index *index, const struct bucket *first, size_t count);
