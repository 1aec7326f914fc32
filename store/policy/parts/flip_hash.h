/* Where a policy keeps what it remembers of an evicted key.
 *
 * History lives in the blocks, whose number changes with the index. So it is placed by a consistent
 * hash, in the manner of FlipHash: when places are added, only the keys that fall to the new ones
 * are forgotten, and nothing has to be moved. */
#pragma once

#include "store/util/bits.h"
#include "store/util/macros.h"

/* Among mask + 1 places. The hash picks a power of two, and a second hash the place above that. */
static inline uint32_t flip_hash_masked(uint64_t hash, uint32_t mask)
{
    uint32_t target = (uint32_t)hash & mask;

    if (!target)
        return 0;

    uint32_t power = 1U << (31 - __builtin_clz(target));
    uint64_t state = hash + power;

    return power | ((uint32_t)next_random(&state) & (power - 1));
}

/* A place below `count`. */
static inline uint32_t flip_hash(uint64_t hash, uint32_t count)
{
    uint64_t mixed = next_random(&hash); /* the keys of a shard have some bits in common */
    uint32_t mask = UINT32_MAX >> __builtin_clz((count - 1) | 1);
    uint32_t target = flip_hash_masked(mixed, mask);

    for (uint64_t state = mixed ^ mask; target >= count;) {
        target = (uint32_t)next_random(&state) & mask;
        if (target <= mask / 2)
            return flip_hash_masked(mixed, mask / 2);
    }
    return target;
}
