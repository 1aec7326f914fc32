/* Changing a shard's policy without visiting its entries first.
 *
 * The new scope holds at once. The new policy starts with no blocks, and is given the index one
 * segment at a time, together with the memory for that segment's state. Until it has them all, a
 * filter stands in its place. The filter keeps from it the slots that it has no blocks for, and
 * takes their share of the victims at random. A shard whose policy is not changing pays nothing.
 *
 * Every function needs the shard's mutex. */
#pragma once

#include "store/shard/shard.h"

/* Starts a change, even if one is in progress. Needs no memory. */
void shard_set_policy(struct shard *shard, const struct policy_type *type, enum store_scope scope);

/* What the reservation must hold for shard_continue_policy_change(). */
size_t shard_policy_change_cost(const struct shard *shard);
/* Takes one step of a change in progress. Returns false if the kernel refuses to let the policy's
 * state grow. */
bool shard_continue_policy_change(struct shard *shard, struct reservation *reservation);
