/* The cursor of the policies that take their victims from one block after another.
 *
 * The originals fill every slot, and treat all blocks alike. Here slots are dealt by hash and each
 * database has its own blocks, so the cursor weighs them:
 *
 * - It counts the entries that it passes and stops at about every 64th. Taking one victim from each
 *   block would let thin blocks drain while thick ones overflow.
 * - It passes over a block whose bits were cleared within the last few laps, since all of that has
 *   been used lately, and stops at every block that has gone uncleared for very long. Otherwise a
 *   busy database would lose keys as fast as a forgotten one. */
#pragma once

#include "store/policy/policy.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

/* In laps. A block that only sees inserts is cleared about every 70. */
#define FRESH_AGE 8
#define IDLE_AGE 96
/* Keeps the cursor from circling for long where entries are few. */
#define MIN_WEIGHT 8

/* One word, so that it can be swapped atomically. */
struct block_cursor {
    uint32_t block;
    uint16_t lap;
    int8_t to_pass;
    uint8_t dither; /* varies the stride, lest it fall in step with the blocks */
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

/* Goes to the next stop, and returns the number of that block. */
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
