/* Making room when the pool is spent. In order: close holes, collect garbage, evict.
 *
 * A small write evicts from its own shard, and reuses the victim's cell. Now and then, and for
 * anything large, a page is taken instead from a shard that has more entries. Keys are dealt to
 * shards evenly, so equal counts mean that entries last equally long in all of them. */
#pragma once

#include "store/core/internal.h"

/* Takes one step toward freeing `bytes` for `home`, which is locked or NULL. The step may fill the
 * reservation, leave a hole in `home`, or do neither yet. False if nothing more can be done. */
bool reclaim_step(struct store_session *session, struct shard *home, size_t bytes);

/* Fills the reservation to `bytes`, leaving `headroom` in the pool. */
bool reclaim_memory(struct store_session *session, size_t bytes, size_t headroom);

/* What keys must leave free when they cannot all be evicted, so that clients can still connect
 * and read them. */
size_t reclaim_headroom(const struct store *store);

/* The heap, and the pages of values in transit: memory that eviction cannot free. */
size_t unevictable_bytes(struct store *store);
