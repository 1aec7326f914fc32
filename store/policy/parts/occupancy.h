/* For the policies that ignore use: a block is one word, with a bit for each slot that has an
 * entry. */
#pragma once

#include "store/policy/policy.h"

#define OCCUPANCY_BLOCK_SIZE sizeof(uint64_t)

/* These suit the fields of struct policy_type. */
void occupancy_inserted(struct policy *policy, slot_t slot, uint64_t hash);
void occupancy_hit(struct policy *policy, slot_t slot);
void occupancy_removed(struct policy *policy, slot_t slot);
void occupancy_moved(struct policy *policy, slot_t from, slot_t to);

/* False too for a slot that has no block yet. */
bool occupancy_has(const struct policy *policy, slot_t slot);
/* A random slot that has an entry, of which there must be one. `random` is next_random()'s
 * state. */
slot_t occupancy_pick(const struct policy *policy, uint64_t *random);
