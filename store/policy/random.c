/* Evicts an entry at random, however it was used. */
#include "store/policy/parts/occupancy.h"

POLICY_OWN_STATE(uint64_t)

static slot_t random_victim(struct policy *policy)
{
    return occupancy_pick(policy, own_state(policy));
}

const struct policy_type policy_random = {
    .block_size = OCCUPANCY_BLOCK_SIZE,
    .inserted = occupancy_inserted,
    .hit = occupancy_hit,
    .unlocked_hit = occupancy_hit,
    .removed = occupancy_removed,
    .moved = occupancy_moved,
    .victim = random_victim,
};
