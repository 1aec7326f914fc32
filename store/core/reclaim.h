/* Reclaiming memory when the pool's allowance is used up. In order: compact, collect garbage,
 * evict.
 *
 * A small write evicts from its own ("home") shard, and reuses the victim's cell. Now and then, and
 * for anything large, a page is taken instead from a shard that has more entries. Keys hash evenly
 * to shards, so equal counts mean that entries last equally long in all of them.
 *
 * Where two counts differ no more than chance explains, the shard with more bytes gives the page.
 * Otherwise a shard that has a few more small keys in constant use would lose all its large values,
 * and then those keys. The bytes leave out the extents of large collections. */
#pragma once

#include "store/core/internal.h"

/* Takes one step toward freeing `bytes` for a write to `home`, which is locked or NULL. The step
 * may add to the reservation, leave a hole in `home`, or do neither yet, so the caller retries in a
 * loop. It may lock other shards out of order. Returns false if nothing more can be reclaimed, or
 * if the claim pauses (store/pause.h). One that may not pause waits for other threads instead. */
bool reclaim_step(struct store_session *session, struct shard *home, size_t bytes);

/* Call it before the first step. If `bytes` is large, this reclaims most of it, or evicts nothing
 * and returns false if that much could not be had above `floor`. Also false if the claim pauses. */
bool reclaim_begin(struct store_session *session, struct shard *home, size_t bytes, size_t floor);

/* Reclaims until the session's reservation holds `bytes` and the pool still has `floor`. Shards may
 * be locked or not. Returns false if not enough can be reclaimed. */
bool reclaim_memory(struct store_session *session, size_t bytes, size_t floor);
/* The same for a write to a key, whose claim may pause. */
bool reclaim_or_pause(struct store_session *session, size_t bytes, size_t floor);
/* The same for the standing reservation. `kept` bytes stay in the other one. */
bool reclaim_standing(struct store_session *session, size_t bytes, size_t floor, size_t kept);

/* The heap, and the pages of values in transit: memory that eviction cannot free. */
size_t unevictable_bytes(struct store *store);
