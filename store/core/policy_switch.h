/* The background work that follows store_set_policy(). */
#pragma once

#include "store/core/internal.h"

/* Each takes one step, which may evict, and returns true if it has made progress. */

/* Gives the new policy of a locked shard more of the index. */
bool policy_switch_shard(struct store_session *session, struct shard *shard);
