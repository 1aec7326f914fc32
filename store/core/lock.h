/* The locking rules.
 *
 * 1. A request takes its shards in ascending order.
 * 2. To evict, or to extend a script's lock, a thread may lock any other shard out of order, but
 *    waits for it only briefly.
 * 3. While a thread waits under rule 2, a thread that is blocked halfway through rule 1
 *    releases its shards and starts again. So the first thread always gets its turn.
 * 4. The heap's mutex, and then the pool's, come last, and are never held while evicting. */
#pragma once

#include "store/core/internal.h"

enum wait_mode { DONT_WAIT, WAIT_BRIEFLY };

/* Locks a shard under rule 2. Returns true if the shard is now locked, or this session held it
 * already, and false if another thread has it. */
bool shard_lock_unordered(struct store_session *session, struct shard *shard, enum wait_mode wait);
/* Undoes shard_lock_unordered(). A shard that the session held already stays locked. */
void shard_unlock_unordered(struct store_session *session, struct shard *shard);

/* Gives up on a busy shard, and has the store's waker told when it is next unlocked. */
enum store_locking session_await_shard(struct store_session *session, struct shard *busy);

bool session_holds_any(const struct store_session *session);
/* Releases the session's reservation if no shard is locked. Otherwise store_unlock() will. */
void session_release_if_unlocked(struct store_session *session);

/* Unlocks every shard, and then tries to lock this one without waiting. Returns false, with nothing
 * locked, if another thread has it. */
bool session_try_shard(struct store_session *session, unsigned number);
