/* Growing and shrinking a shard's index, one segment at a time. These change slot numbers. */
#pragma once

#include "store/shard/shard.h"

/* Probing gets slow beyond this, and the rest is slack for when a split finds no memory. */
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
/* Splits the segment in which a key belongs, or makes its database's first. */
bool shard_grow(struct shard *shard, unsigned db, uint64_t hash, struct reservation *reservation);

/* Looks for two segments that would fit in one. */
bool shard_find_merge(struct shard *shard, uint32_t *number);
size_t shard_merge_cost(const struct shard *shard);
bool shard_merge(struct shard *shard, uint32_t number, struct reservation *reservation);

/* Frees the page of an empty segment that no directory needs any more. */
void shard_free_segment(struct shard *shard, uint32_t number, struct reservation *reservation);
/* Fills one vacant segment number from the end, to shorten the arrays. True if it did. */
bool shard_renumber(struct shard *shard, struct reservation *reservation);

size_t shard_index_bytes(const struct shard *shard);
