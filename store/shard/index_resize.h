/* Growing and shrinking a shard's index, one segment at a time. Every function needs the shard's
 * mutex. Growing, merging and renumbering change slot numbers, but move no entry in memory. */
#pragma once

#include "store/shard/shard.h"

/* A segment splits at this many entries, because probing gets slow beyond it. The remaining slots
 * are slack for when there is no memory for the split. */
#define SPLIT_AT (SEGMENT_SLOTS * 7 / 8)

/* The segment in which a key belongs, or NULL if its database has no table. */
static inline const struct segment *shard_segment_for(const struct shard *shard, unsigned db,
                                                      uint64_t hash)
{
    const struct table *table = shard->tables[db];

    return table ? index_segment(&shard->index, table_lookup(table, hash_position(hash))) : NULL;
}

/* What the reservation must hold for shard_grow(). */
size_t shard_grow_cost(const struct shard *shard, unsigned db, uint64_t hash);
/* Splits the segment in which a key belongs, or creates its database's table. Returns false, with
 * every entry still in its slot, if the kernel refuses a mapping or the index is at its maximum
 * size. */
bool shard_grow(struct shard *shard, unsigned db, uint64_t hash, struct reservation *reservation);

/* Looks for two sibling segments that would fit in one, and sets `*number` to either. Returns false
 * if there are none. */
bool shard_find_merge(struct shard *shard, uint32_t *number);
/* What the reservation must hold for shard_merge(). */
size_t shard_merge_cost(const struct shard *shard);
/* Merges the segments that shard_find_merge() found. Fails as shard_grow() does. */
bool shard_merge(struct shard *shard, uint32_t number, struct reservation *reservation);

/* Frees the page and the number of a segment whose entries have all been moved or dropped, and
 * which no lookup can reach any more. */
void shard_free_segment(struct shard *shard, uint32_t number, struct reservation *reservation);
/* Moves the last segment to a vacant number, and shortens the per-segment arrays. Needs no reserved
 * memory. Returns false if there was nothing to do. */
bool shard_renumber(struct shard *shard, struct reservation *reservation);

/* The memory of the index, including the policy's state. */
size_t shard_index_bytes(const struct shard *shard);
