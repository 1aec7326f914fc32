/* A consistent hash, in the manner of FlipHash, that places a policy's history of evicted keys.
 *
 * The history is stored in the policy's blocks, whose number changes with the index. When buckets
 * are added, only the keys that map to the new buckets are forgotten, and nothing has to be
 * moved. */
#pragma once

#include "store/util/bits.h"
#include "store/util/macros.h"

/* Maps a hash to one of mask + 1 buckets, a power of two. The hash picks the highest set bit of the
 * result, and a second hash picks the bits below it. */
static inline uint32_t flip_hash_masked(uint64_t hash, uint32_t mask)
{
    uint32_t target = (uint32_t)hash & mask;

    if (!target)
        return 0;

    uint32_t power = 1U << (31 - __builtin_clz(target));
    uint64_t state = hash + power;

    return power | ((uint32_t)next_random(&state) & (power - 1));
}

/* Maps a hash to a bucket number below `count`, which must not be 0. */
static inline uint32_t flip_hash(uint64_t hash, uint32_t count)
{
    uint64_t mixed = next_random(&hash); /* remix: a shard's hashes have some bits in common */
    uint32_t mask = UINT32_MAX >> __builtin_clz((count - 1) | 1);
    uint32_t target = flip_hash_masked(mixed, mask);

    for (uint64_t state = mixed ^ mask; target >= count;) {
        target = (uint32_t)next_random(&state) & mask;
        if (target <= mask / 2)
            return flip_hash_masked(mixed, mask / 2);
    }
    return target;
}
