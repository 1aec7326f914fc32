/* The background work that follows store_set_policy(). */
#pragma once

#include "store/core/internal.h"

/* Gives the new policy of a locked shard more of the index, which may evict. Returns true if it has
 * made progress. */
bool set_policy_step(struct store_session *session, struct shard *shard);
