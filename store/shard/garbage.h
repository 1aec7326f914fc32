/* Garbage: entries that have expired or been flushed, and still take up memory.
 *
 * Neither needs a timer or a list. The index keeps the earliest deadline of each group of buckets,
 * each segment and the shard, so a sweep goes straight to what is due. A flush only sets a table
 * aside. Both are then collected in small steps, by upkeep or by whoever needs the room. */
#pragma once

#include "store/shard/shard.h"

/* Only a hint, unless the mutex is held. */
static inline bool shard_has_garbage(const struct shard *shard, msec_t now)
{
    return atomic_load_explicit(&shard->garbage_at, memory_order_relaxed) < now;
}

/* Looks at a few dozen entries at most. Returns how many it freed, which may be none. */
size_t shard_collect(struct shard *shard, struct op_context *op);

void shard_flush(struct shard *shard, unsigned db, struct op_context *op);
