/* While the policy `auto` has a window, every value is written plain, and is compressed only if its
 * key is admitted. The policy lists those slots, and the writer compresses them after its batch. */
#pragma once

#include "store/core/internal.h"

/* Like policy_has_window(), as a hint that needs no lock. */
static inline bool window_is_open(const struct store *store)
{
    return RELAXED_LOAD(store->is_auto) && RELAXED_LOAD(store->forecast.window_part);
}

/* Call it after writing a plain value that may compress, with the shard locked. `replaced` is NULL
 * for a new key. It adds the shard to the session's `admitting` if there is work. */
void window_note_write(struct store_session *session, struct shard *shard,
                       const struct entry_location *replaced);
/* Does a bounded part of that work. Like store_compress(), it may unlock the session's shards. */
void window_compress_admitted(struct store_session *session);
/* Leaves the values that did not fit in a locked shard's list for a pass. */
void window_defer_overflow(struct store_session *session, struct shard *shard);
