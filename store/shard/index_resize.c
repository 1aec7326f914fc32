#include "store/shard/index_resize.h"

#include "store/shard/unlocked.h"

#define MERGE_AT (SEGMENT_SLOTS * 5 / 8) /* the most entries in two siblings that merge */
#define MAX_SEGMENTS (UINT32_MAX / SEGMENT_SLOTS)
#define EARLIEST_BYTES (SEGMENT_GROUPS * sizeof(msec_t))
#define BUCKETS_AHEAD 3

static size_t policy_bytes(const struct shard *shard, size_t segments)
{
    if (shard_policy_is_changing(shard))
        return shard->policy_state.bytes;
    return segments * SEGMENT_BLOCKS * shard->policy.type->block_size;
}

/* The length that the per-segment arrays need for `wanted` more segments. */
static size_t count_for(const struct index *index, size_t wanted)
{
    return index->count + (wanted > index->vacant ? wanted - index->vacant : 0);
}

static size_t segments_cost(const struct shard *shard, size_t wanted)
{
    const struct index *index = &shard->index;
    size_t count = count_for(index, wanted);

    return wanted * PAGE_BYTES + region_cost(&index->segments, count * sizeof(struct segment)) +
           region_cost(&index->earliest, count * EARLIEST_BYTES) +
           region_cost(&shard->policy_state, policy_bytes(shard, count));
}

static bool resize_regions(struct shard *shard, size_t count, struct reservation *reservation)
{
    return region_resize(&shard->index.segments, count * sizeof(struct segment), reservation) &&
           region_resize(&shard->index.earliest, count * EARLIEST_BYTES, reservation) &&
           region_resize(&shard->policy_state, policy_bytes(shard, count), reservation);
}

/* Resizes the per-segment arrays to `count`. New segment numbers start vacant, and only vacant
 * numbers may be cut off. */
static bool resize_arrays(struct shard *shard, size_t count, struct reservation *reservation)
{
    struct index *index = &shard->index;

    INVARIANT(count >= index->count - index->vacant);
    if (count > MAX_SEGMENTS || !resize_regions(shard, count, reservation)) {
        resize_regions(shard, index->count, reservation); /* only shrinks, so it cannot fail */
        return false;
    }

    for (size_t number = index->count; number < count; number++) {
        *index_segment(index, number) = (struct segment){.earliest = NEVER};
        if (!shard_policy_is_changing(shard))
            memset((char *)shard->policy_state.data + policy_bytes(shard, number), 0,
                   policy_bytes(shard, 1));
    }
    if (!index->vacant)
        index->first_vacant = index->count;
    index->vacant += (uint32_t)count - index->count;
    index->count = (uint32_t)count;
    shard->policy.blocks = shard->policy_state.data;
    if (!shard_policy_is_changing(shard) || shard->policy.block_count > count * SEGMENT_BLOCKS)
        shard->policy.block_count = (uint32_t)count * SEGMENT_BLOCKS;
    return true;
}

static uint32_t claim_number(struct index *index)
{
    INVARIANT(index->vacant);
    while (index_segment(index, index->first_vacant)->table)
        index->first_vacant++;
    INVARIANT(index->first_vacant < index->count);
    index->vacant--;
    return index->first_vacant++;
}

static void release_number(struct index *index, uint32_t number)
{
    *index_segment(index, number) = (struct segment){.earliest = NEVER};
    index->first_vacant = index->vacant++ ? MIN(index->first_vacant, number) : number;
}

static void point_directory_at(const struct index *index, uint32_t number)
{
    const struct segment *segment = index_segment(index, number);
    const struct table *table = segment->table;
    uint32_t *directory = table->directory.data;
    size_t first = (uint64_t)segment->start >> (32 - table->depth);

    INVARIANT(segment->depth <= table->depth && segment->start % segment_width(segment) == 0);
    for (size_t i = 0; i < BIT(table->depth - segment->depth); i++)
        directory[first + i] = number;
}

static void open_segment(struct index *index, struct table *table, uint64_t start, unsigned depth,
                         struct reservation *reservation)
{
    uint32_t number = claim_number(index);
    msec_t *earliest = slot_earliest(index, slot_at(number, 0, 0));

    *index_segment(index, number) = (struct segment){
        .buckets = memset(page_address(index->pool, pool_alloc_page(reservation)), 0, PAGE_BYTES),
        .table = table,
        .earliest = NEVER,
        .start = (uint32_t)start,
        .depth = (uint8_t)depth,
    };
    for (size_t group = 0; group < SEGMENT_GROUPS; group++)
        earliest[group] = NEVER;
    point_directory_at(index, number);
    table->segments++;
}

void shard_free_segment(struct shard *shard, uint32_t number, struct reservation *reservation)
{
    struct segment *segment = index_segment(&shard->index, number);
    page_t page = page_at(reservation->pool, segment->buckets);

    INVARIANT(segment->table && segment->table->segments);
    shard_begin_layout_change(shard);
    segment->table->segments--;
    pool_free_pages(reservation, page, page, 1);
    release_number(&shard->index, number);
}

static void move_entry(struct shard *shard, const struct table *table, slot_t from, ref_t ref)
{
    struct index *index = &shard->index;
    struct entry entry = entry_at(index->pool, ref);
    uint64_t hash = entry_hash(&entry, shard->seed);
    msec_t deadline = shard_deadline(shard, &entry);
    slot_t to = index_insert(index, table_lookup(table, hash_position(hash)), hash, ref);

    if (entry.flags & (ENTRY_DEADLINE | ENTRY_FIELDS))
        index_note_deadline(index, to, shard_due(shard, &entry));
    if (shard_tracks(shard, deadline))
        shard->policy.type->moved(&shard->policy, from, to);
}

/* Moves a segment's entries to the segments that have replaced it in the directory, and frees
 * it. */
static void rehash_segment(struct shard *shard, uint32_t number, struct reservation *reservation)
{
    const struct segment *segment = index_segment(&shard->index, number);
    const struct bucket *buckets = segment->buckets;

    INVARIANT(table_lookup(segment->table, segment->start) != number);
    index_prefetch_entries(&shard->index, buckets, BUCKETS_AHEAD);
    for (size_t at = 0; at < SEGMENT_BUCKETS; at++) {
        if (at + BUCKETS_AHEAD < SEGMENT_BUCKETS)
            index_prefetch_entries(&shard->index, &buckets[at + BUCKETS_AHEAD], 1);
        FOR_EACH_BIT (way, bucket_used(&buckets[at]))
            move_entry(shard, segment->table, slot_at(number, at, way), buckets[at].refs[way]);
    }
    shard_free_segment(shard, number, reservation);
}

static size_t directory_bytes(unsigned depth)
{
    return sizeof(uint32_t) << depth;
}

static bool deepen_directory(struct table *table, struct reservation *reservation)
{
    if (table->depth == MAX_DEPTH ||
        !region_resize(&table->directory, directory_bytes(table->depth + 1), reservation))
        return false;

    uint32_t *directory = table->directory.data;

    for (size_t i = BIT(++table->depth); i--;)
        directory[i] = directory[i / 2];
    return true;
}

static bool open_table(struct shard *shard, unsigned db, struct reservation *reservation)
{
    struct table *table = shard->table_space;

    while (table->directory.data)
        table++;
    INVARIANT(table < shard->table_space + SHARD_TABLES);
    *table = (struct table){.db = db};
    if (!resize_arrays(shard, count_for(&shard->index, 1), reservation) ||
        !region_resize(&table->directory, directory_bytes(0), reservation))
        return false;
    open_segment(&shard->index, table, 0, 0, reservation);
    shard->tables[db] = table;
    return true;
}

OUT_OF_LINE size_t shard_grow_cost(const struct shard *shard, unsigned db, uint64_t hash)
{
    const struct segment *segment = shard_segment_for(shard, db, hash);

    if (!segment)
        return segments_cost(shard, 1) + region_cost(&(struct region){0}, directory_bytes(0));
    return segments_cost(shard, 2) +
           region_cost(&segment->table->directory, directory_bytes(segment->depth + 1));
}

OUT_OF_LINE bool shard_grow(struct shard *shard, unsigned db, uint64_t hash,
                            struct reservation *reservation)
{
    struct table *table = shard->tables[db];

    shard_begin_layout_change(shard);
    if (!table)
        return open_table(shard, db, reservation);

    uint32_t number = table_lookup(table, hash_position(hash));
    struct segment full = *index_segment(&shard->index, number);

    INVARIANT(full.table == table);
    if ((full.depth == table->depth && !deepen_directory(table, reservation)) ||
        !resize_arrays(shard, count_for(&shard->index, 2), reservation))
        return false;
    open_segment(&shard->index, table, full.start, full.depth + 1, reservation);
    open_segment(&shard->index, table, full.start + segment_width(&full) / 2, full.depth + 1,
                 reservation);
    rehash_segment(shard, number, reservation);
    return true;
}

/* The segment that covers the other half of the range from which `segment` was split. */
static uint32_t sibling_of(const struct segment *segment)
{
    return table_lookup(segment->table, segment->start ^ (uint32_t)segment_width(segment));
}

static bool can_merge(const struct shard *shard, uint32_t number)
{
    const struct segment *segment = index_segment(&shard->index, number);

    if (!segment->table || !segment->depth || segment->table != shard->tables[segment->table->db])
        return false;

    const struct segment *sibling = index_segment(&shard->index, sibling_of(segment));

    return sibling->depth == segment->depth && segment->count + sibling->count <= MERGE_AT;
}

static bool is_sparse(const struct shard *shard)
{
    for (size_t db = 0; db < STORE_DATABASES; db++) {
        const struct table *table = shard->tables[db];

        if (table && table->segments > 1 && table->keys <= (size_t)table->segments * MERGE_AT / 2)
            return true;
    }
    return false;
}

bool shard_find_merge(struct shard *shard, uint32_t *number)
{
    for (size_t left = is_sparse(shard) ? shard->index.count : 0; left; left--) {
        shard->merge_cursor = (shard->merge_cursor + 1) % shard->index.count;
        if (can_merge(shard, shard->merge_cursor)) {
            *number = shard->merge_cursor;
            return true;
        }
    }
    return false;
}

size_t shard_merge_cost(const struct shard *shard)
{
    return segments_cost(shard, 1);
}

bool shard_merge(struct shard *shard, uint32_t number, struct reservation *reservation)
{
    INVARIANT(can_merge(shard, number));

    struct segment half = *index_segment(&shard->index, number);
    uint32_t sibling = sibling_of(&half);

    shard_begin_layout_change(shard);
    if (!resize_arrays(shard, count_for(&shard->index, 1), reservation))
        return false;
    open_segment(&shard->index, half.table, half.start & ~segment_width(&half), half.depth - 1,
                 reservation);
    rehash_segment(shard, number, reservation);
    rehash_segment(shard, sibling, reservation);
    return true;
}

static void move_segment(struct shard *shard, uint32_t from, uint32_t to)
{
    struct index *index = &shard->index;
    const struct bucket *buckets = index_segment(index, from)->buckets;

    INVARIANT(to < from && !index_segment(index, to)->table);
    *index_segment(index, to) = *index_segment(index, from);
    memcpy(slot_earliest(index, slot_at(to, 0, 0)), slot_earliest(index, slot_at(from, 0, 0)),
           EARLIEST_BYTES);
    point_directory_at(index, to);
    for (size_t at = 0; at < SEGMENT_BUCKETS; at++) {
        FOR_EACH_BIT (way, bucket_used(&buckets[at])) {
            if (shard_tracks_ref(shard, buckets[at].refs[way]))
                shard->policy.type->moved(&shard->policy, slot_at(from, at, way),
                                          slot_at(to, at, way));
        }
    }
    release_number(index, from);
}

bool shard_renumber(struct shard *shard, struct reservation *reservation)
{
    struct index *index = &shard->index;

    /* One vacant number is normal: every split leaves one, and the next split reuses it. */
    if (index->vacant <= 1)
        return false;

    uint32_t count = index->count;

    shard_begin_layout_change(shard);
    if (index_segment(index, count - 1)->table)
        move_segment(shard, count - 1, claim_number(index));
    while (count && !index_segment(index, count - 1)->table)
        count--;
    return resize_arrays(shard, count, reservation);
}

size_t shard_index_bytes(const struct shard *shard)
{
    const struct index *index = &shard->index;
    size_t bytes = (index->count - index->vacant) * PAGE_BYTES + index->segments.bytes +
                   index->earliest.bytes + shard->policy_state.bytes;

    for (size_t i = 0; i < SHARD_TABLES; i++)
        bytes += shard->table_space[i].directory.bytes;
    return bytes;
}
