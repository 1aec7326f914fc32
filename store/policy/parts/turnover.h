/* Measures how much of a shard is new since the current epoch began, and says when that is enough
 * to end the epoch: a fifth of the keys and a fifth of the bytes.
 *
 * Keys alone would let many small writes age a cache of large values that has hardly changed. Bytes
 * alone would let one large write age its shard ahead of the others. A key that is added and
 * removed within the epoch, like a lock, has displaced nothing and does not count. */
#pragma once

#include "store/policy/policy.h"
#include "store/util/macros.h"

#define EPOCHS_PER_TURNOVER 5

struct turnover {
    size_t keys, bytes; /* new in this epoch */
    size_t shard_bytes; /* at the last addition, less the earlier epochs' entries removed since */
};

/* Counts a new entry, which is one of `entries`. Returns true if the epoch should end. The bytes
 * are taken from the shard's growth, so that they include values that grew in place. */
static inline bool turnover_add(struct turnover *turnover, size_t entries, size_t tracked_bytes,
                                size_t shard_bytes)
{
    size_t sum = turnover->bytes + shard_bytes;

    turnover->keys++;
    turnover->bytes = sum - MIN(sum, turnover->shard_bytes);
    turnover->shard_bytes = shard_bytes;
    if (turnover->keys >= entries / EPOCHS_PER_TURNOVER &&
        turnover->bytes >= tracked_bytes / EPOCHS_PER_TURNOVER)
        return true;
    /* Large values among many small keys may never make up a fifth of the keys. */
    return turnover->bytes >= shard_bytes / EPOCHS_PER_TURNOVER * 2;
}

/* Counts an entry's removal. `is_current` if it was used in this epoch. */
static inline void turnover_remove(struct turnover *turnover, size_t bytes, bool is_current)
{
    if (is_current)
        turnover->keys -= turnover->keys > 0;
    else
        turnover->shard_bytes -= MIN(turnover->shard_bytes, bytes);
}

static inline void turnover_restart(struct turnover *turnover)
{
    turnover->keys = turnover->bytes = 0;
}
