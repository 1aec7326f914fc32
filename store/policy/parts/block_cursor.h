/* The cursor of the policies that take their victims from one block after another.
 *
 * The original algorithms fill every slot, and treat all blocks alike. Here slots are assigned by
 * hash and each database has its own blocks, so the cursor weighs them. It counts the possible
 * victims that it passes and stops once in a stride. Taking one victim from each block would
 * drain sparse blocks while dense ones overflow. */
#pragma once

#include "store/policy/policy.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

/* The lowest weight of a sparse block, which bounds the search for a stop when entries are few. */
#define MIN_WEIGHT 8
/* After this many blocks in a row with no possible victim, the next that has one is a stop. */
#define MAX_SKIPPED 64

/* The cursor fits in one word, so that it can be swapped atomically. */
struct block_cursor {
    uint32_t block;
    uint16_t lap;
    int8_t to_pass;
    uint8_t dither; /* varies the stride, so that laps do not stop at the same blocks */
};

typedef int weigh_fn(const struct policy *policy, uint32_t block, uint16_t lap);

static inline int block_weight(uint64_t candidates)
{
    return candidates ? MAX((int)count_bits(candidates), MIN_WEIGHT) : 0;
}

/* Advances the cursor to its next stop, which is the block that it is then at. Returns false if no
 * block has any weight. */
static inline bool block_cursor_advance(struct block_cursor *cursor, const struct policy *policy,
                                        int stride, weigh_fn *weigh)
{
    cursor->dither = (uint8_t)(cursor->dither * 37 + 95);

    uint32_t block = cursor->block;
    int to_pass = cursor->to_pass + stride + (cursor->dither >> 5);

    /* A dense block may be the next stop too, unless the index has shrunk past it. */
    if (block >= policy->block_count)
        to_pass = MAX(to_pass, 1);
    for (uint32_t skipped = 0; to_pass > 0;) {
        if (++block >= policy->block_count) {
            block = 0;
            cursor->lap++;
        }

        int weight = weigh(policy, block, cursor->lap);

        if (!weight) {
            if (++skipped >= policy->block_count)
                return false;
        } else {
            to_pass = skipped < MAX_SKIPPED ? to_pass - weight : 0;
            skipped = 0;
        }
    }
    cursor->to_pass = (int8_t)to_pass;
    cursor->block = block;
    return true;
}
