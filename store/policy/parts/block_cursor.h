/* The cursor of the policies that take their victims from one block after another.
 *
 * The original algorithms fill every slot, and treat all blocks alike. Here slots are assigned by
 * hash and each database has its own blocks, so the cursor weighs them:
 *
 * - It counts the entries that it passes and stops at about every 64th. Taking one victim from each
 *   block would drain sparse blocks while dense ones overflow.
 * - It passes over a block whose bits were cleared within the last few laps, since all its entries
 *   were used recently, and stops at every block that has not been cleared for very long. Otherwise
 *   a busy database would lose keys as fast as an idle one.
 */
#pragma once

#include "store/policy/policy.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

/* Ages are in laps of the cursor. A block that only sees inserts is cleared about every 70 laps. */
#define FRESH_AGE 8
#define IDLE_AGE 96
/* The lowest weight of a sparse block, which bounds the search for a stop when entries are few. */
#define MIN_WEIGHT 8

/* The cursor fits in one word, so that it can be swapped atomically. */
struct block_cursor {
    uint32_t block;
    uint16_t lap;
    int8_t to_pass;
    uint8_t dither; /* varies the stride, so that laps do not stop at the same blocks */
};

typedef int weigh_fn(const struct policy *policy, uint32_t block, uint16_t lap);

static inline int block_weight(uint64_t occupied, uint16_t age)
{
    if (!occupied || age < FRESH_AGE)
        return 0;
    if (age > IDLE_AGE)
        return POLICY_BLOCK;
    return MAX((int)count_bits(occupied), MIN_WEIGHT);
}

/* Advances the cursor to its next stop, and returns that block's number. The policy must have at
 * least one entry, or this never returns. */
static inline uint32_t block_cursor_advance(struct block_cursor *cursor,
                                            const struct policy *policy, weigh_fn *weigh)
{
    cursor->dither = (uint8_t)(cursor->dither * 37 + 95);

    uint32_t block = cursor->block;
    int to_pass = cursor->to_pass + POLICY_BLOCK + (cursor->dither >> 5);

    while (to_pass > 0) {
        if (++block >= policy->block_count) {
            block = 0;
            cursor->lap++;
        }
        to_pass -= weigh(policy, block, cursor->lap);
    }
    cursor->to_pass = (int8_t)to_pass;
    return cursor->block = block;
}
