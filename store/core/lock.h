/* The locking rules.
 *
 * 1. A request takes its shards in ascending order.
 * 2. To evict, a thread may borrow any other shard out of order, but waits for it only briefly.
 * 3. While someone is waiting to borrow, a thread that is stuck halfway through rule 1 lets go of
 *    what it has and starts again. So a borrower always gets its turn.
 * 4. The heap's mutex, and then the pool's, come last, and are never held while evicting.
 */
#pragma once

#include "store/core/internal.h"

enum wait_mode { DONT_WAIT, WAIT_BRIEFLY };

/* True if the shard is now locked, or already was by this session. */
bool shard_lock_unordered(struct store_session *session, struct shard *shard, enum wait_mode wait);
void shard_unlock_unordered(struct store_session *session, struct shard *shard);

bool session_holds_any(const struct store_session *session);
/* Returns the thread's reserved bytes to the pool, unless store_unlock() is going to. */
void session_release_if_unlocked(struct store_session *session);

/* Makes this shard the only one held, unless another thread has it. */
bool session_try_shard(struct store_session *session, unsigned number);
