/* A chain: a ring of whole pages, identified by its first page. Freeing one takes constant time.
 * The owner provides the locking. Nothing here fails: the reservation must hold PAGE_BYTES for each
 * page that is allocated, and is credited with each page that is freed. */
#pragma once

#include "store/memory/pool.h"
#include "store/types.h"

/* Links `page` in as the last. An empty chain is 0. */
void chain_append(struct pool *pool, page_t *chain, page_t page);

/* Consecutive pages of a chain. */
struct page_run {
    page_t first, last;
    uint32_t count;
};

/* Appends `count` new pages, at least one. */
struct page_run chain_grow(page_t *chain, size_t count, struct reservation *reservation);
/* Unlinks `count` pages from `first` on, without freeing them. Of those, only `first` may be the
 * start of the chain. */
struct page_run chain_cut(struct pool *pool, page_t *chain, page_t first, size_t count);
/* Puts pages back between their old neighbours. Every later change to the ring must have been
 * reversed. */
void chain_uncut(struct pool *pool, struct page_run run);

/* Allocates or frees pages at the end of a chain of `have` pages, so that it has `want`. */
void chain_resize(page_t *chain, size_t have, size_t want, struct reservation *reservation);

/* The page at `position` in a chain of `count`, reached from the nearer end. */
page_t chain_seek(const struct pool *pool, page_t chain, size_t count, size_t position);

/* Pins. A reader may use a pinned chain without a lock, so its owner must neither resize it nor
 * overwrite what is being read. Pins are added under the owner's lock, and removed under none. */

bool chain_is_pinned(const struct pool *pool, page_t chain);
/* Adds a pin. Returns true if it is the first. */
bool chain_pin(struct pool *pool, page_t chain);
/* Adds a pin only if the chain is pinned already. Returns false if it is not. */
bool chain_pin_again(struct pool *pool, page_t chain);
/* Removes a pin. Returns true if it was the last, and then frees the chain if the owner has
 * released it. */
bool chain_unpin(page_t chain, size_t count, struct reservation *reservation);

/* Ends the ownership of a chain of `count` pages. The chain is freed now or, if it is pinned, when
 * the last pin is removed. */
void chain_release(page_t chain, size_t count, struct reservation *reservation);
bool chain_is_released(const struct pool *pool, page_t chain);

/* An extent is the chain that holds a large collection. Its pages never move, so the entry that
 * owns it can change shards, or be freed, in constant time. */

/* Like chain_grow() and chain_cut(). */
struct page_run extent_grow(struct store_extent *extent, size_t count,
                            struct reservation *reservation);
struct page_run extent_cut(struct pool *pool, struct store_extent *extent, page_t first,
                           size_t count);
/* Frees pages that have been cut from an extent. */
void extent_free_run(struct page_run run, struct reservation *reservation);
void extent_free(struct store_extent extent, struct reservation *reservation);
