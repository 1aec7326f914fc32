/* Values that are written plain, and that the writer compresses after its batch. A value waits for
 * that in two cases:
 *
 * - The session is idle, so the work costs nothing once the reply has been sent.
 * - The policy `auto` has a window. Every value is then written plain, and is worth compressing
 *   only if its key is admitted.
 *
 * Their slots are in the shard's list `policy.admitted`, and the shard is in the session's
 * `postponed_shards`. */
#pragma once

#include "store/core/internal.h"

/* Like policy_has_window(), as a hint that needs no lock. */
static inline bool window_is_open(const struct store *store)
{
    return RELAXED_LOAD(store->is_auto) && RELAXED_LOAD(store->forecast.window_part);
}

/* True if the session is idle, and may postpone one more value. Needs no lock. */
bool postponed_has_room(const struct store_session *session);

/* Call one of these after writing a plain value that may compress, with the shard locked. The first
 * is for an idle session. In the second, `replaced` is NULL for a new key. */
void postponed_add(struct store_session *session, const struct store_key *key);
void postponed_note_window_write(struct store_session *session, struct shard *shard,
                                 const struct entry_location *replaced);

/* Does a bounded part of the work. Like store_compress(), it may unlock the session's shards. */
void postponed_compress(struct store_session *session);
/* Leaves the values that did not fit in a locked shard's list for a pass. */
void postponed_defer_overflow(struct store_session *session, struct shard *shard);
