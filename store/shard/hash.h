/* A key's hash, and what each part of it decides. The parts do not overlap.
 *
 *     | position: directory prefix, then bucket | shard | tag |
 *     63                                      32 31    8 7    0
 */
#pragma once

#define XXH_INLINE_ALL
#include <stdint.h>
#include <xxhash.h>

static inline uint64_t hash_bytes(const void *bytes, size_t len, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, len, seed);
}

static inline uint32_t hash_position(uint64_t hash)
{
    return (uint32_t)(hash >> 32);
}

static inline unsigned hash_shard(uint64_t hash, unsigned shards)
{
    return (unsigned)((hash >> 8 & 0xffffff) * shards >> 24);
}

/* The tag is never zero, because zero marks a free slot. */
static inline uint8_t hash_tag(uint64_t hash)
{
    return (uint8_t)hash ? (uint8_t)hash : 1;
}
