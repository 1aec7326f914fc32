/* A chain: a ring of whole pages, known by its first. It is freed in one step however long. */
#pragma once

#include "store/memory/pool.h"
#include "store/types.h"

/* Links `page` in as the last. An empty chain is 0. */
void chain_append(struct pool *pool, page_t *chain, page_t page);
void chain_remove(struct pool *pool, page_t *chain, page_t page);

/* Adds or frees pages at the end of a chain of `have`, to leave `want`. */
void chain_resize(page_t *chain, size_t have, size_t want, struct reservation *reservation);

/* The page at `position` in a chain of `count`, reached from the nearer end. */
page_t chain_seek(const struct pool *pool, page_t chain, size_t count, size_t position);

/* Pins. A reader may use a pinned chain without a lock, so its owner must neither resize it nor
 * overwrite what is being read. Pins are added under the owner's lock, and removed under none. */

bool chain_is_pinned(const struct pool *pool, page_t chain);
/* Returns true for the first pin. */
bool chain_pin(struct pool *pool, page_t chain);
/* Adds a pin only if there is one already. */
bool chain_pin_again(struct pool *pool, page_t chain);
/* Returns true for the last pin, which frees a chain that has been released. */
bool chain_unpin(page_t chain, size_t count, struct reservation *reservation);

/* For the owner: frees a chain of `count` pages now or, if it is pinned, with the last pin. */
void chain_release(page_t chain, size_t count, struct reservation *reservation);
bool chain_is_released(const struct pool *pool, page_t chain);

/* An extent is a chain of whole pages that never move, so that its owner can change shards, or be
 * freed, in one step. */

/* Adds `count` pages, one or more, that follow each other in the chain. Returns the first. */
page_t extent_grow(struct store_extent *extent, size_t count, struct reservation *reservation);
/* Frees `count` pages from `first` on. */
void extent_shrink(struct store_extent *extent, page_t first, size_t count,
                   struct reservation *reservation);
void extent_free(struct store_extent extent, struct reservation *reservation);
