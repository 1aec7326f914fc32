#include "store/policy/parts/occupancy.h"

#include "store/policy/parts/hand.h"

#define MAX_DRAWS 64

POLICY_BLOCKS(uint64_t)

void occupancy_inserted(struct policy *policy, slot_t slot, uint64_t hash)
{
    (void)hash;
    *block_of(policy, slot) |= slot_bit(slot);
}

void occupancy_hit(struct policy *policy, slot_t slot)
{
    (void)policy;
    (void)slot;
}

void occupancy_removed(struct policy *policy, slot_t slot)
{
    *block_of(policy, slot) &= ~slot_bit(slot);
}

void occupancy_moved(struct policy *policy, slot_t from, slot_t to)
{
    occupancy_removed(policy, from);
    occupancy_inserted(policy, to, 0);
}

bool occupancy_has(const struct policy *policy, slot_t slot)
{
    return slot / POLICY_BLOCK < policy->block_count && *block_of(policy, slot) & slot_bit(slot);
}

/* Drawing slots until one is occupied is uniform, but slow when entries are few. So after MAX_DRAWS
 * this takes the next entry, which favours those that follow a gap. */
slot_t occupancy_pick(const struct policy *policy, uint64_t *random)
{
    slot_t hand = 0, slot;

    for (unsigned draws = 0; draws < MAX_DRAWS; draws++) {
        hand = (slot_t)(next_random(random) % ((uint64_t)policy->block_count * POLICY_BLOCK));
        if (occupancy_has(policy, hand))
            return hand;
    }
    for (;;) {
        uint64_t ahead = hand_ahead(&hand, policy);

        if (hand_take(&hand, ahead & *block_of(policy, hand), &slot))
            return slot;
    }
}
