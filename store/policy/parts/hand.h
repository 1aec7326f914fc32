/* A hand that sweeps the slots in order, a block at a time. It is the next slot to look at. */
#pragma once

#include "store/policy/policy.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

/* Wraps the hand, and gives the slots of its block that it has yet to pass. */
static inline uint64_t hand_ahead(slot_t *hand, const struct policy *policy)
{
    if (*hand / POLICY_BLOCK >= policy->block_count)
        *hand = 0;
    return -slot_bit(*hand);
}

/* Those of the slots `ahead` that lie before the first one `wanted`; all, if none is wanted. */
static inline uint64_t hand_passes(uint64_t ahead, uint64_t wanted)
{
    return ahead & ~wanted & (wanted - 1);
}

/* Moves just past the first slot that is wanted, and gives it; or else to the next block. */
static inline bool hand_take(slot_t *hand, uint64_t wanted, slot_t *slot)
{
    *slot = *hand - *hand % POLICY_BLOCK + (wanted ? lowest_bit(wanted) : POLICY_BLOCK - 1);
    *hand = *slot + 1;
    return wanted;
}
