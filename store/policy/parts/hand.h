/* A clock hand that sweeps the slots in order, a block at a time. Its value is the next slot to
 * examine. The masks here have one bit for each slot of the hand's block. */
#pragma once

#include "store/policy/policy.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

/* Wraps the hand at the end of the slots, and returns the mask of those in its block that it has
 * yet to pass. */
static inline uint64_t hand_ahead(slot_t *hand, const struct policy *policy)
{
    if (*hand / POLICY_BLOCK >= policy->block_count)
        *hand = 0;
    return -slot_bit(*hand);
}

/* The slots in `ahead` that precede the first slot in `wanted`, or all of them if `wanted` is 0. */
static inline uint64_t hand_passes(uint64_t ahead, uint64_t wanted)
{
    return ahead & ~wanted & (wanted - 1);
}

/* Sets `*slot` to the first slot in `wanted`, and moves the hand just past it. If `wanted` is 0,
 * moves the hand to the next block and returns false. */
static inline bool hand_take(slot_t *hand, uint64_t wanted, slot_t *slot)
{
    *slot = *hand - *hand % POLICY_BLOCK + (wanted ? lowest_bit(wanted) : POLICY_BLOCK - 1);
    *hand = *slot + 1;
    return wanted;
}
