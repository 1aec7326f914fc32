/* A chain: a ring of whole pages, known by its first. It is freed in one step however long. */
#pragma once

#include "store/memory/pool.h"

/* Links `page` in as the last. An empty chain is 0. */
void chain_append(struct pool *pool, page_t *chain, page_t page);
void chain_remove(struct pool *pool, page_t *chain, page_t page);

/* Adds or frees pages at the end of a chain of `have`, to leave `want`. */
void chain_resize(page_t *chain, size_t have, size_t want, struct purse *purse);

/* The page at `position` in a chain of `count`, reached from the nearer end. */
page_t chain_seek(const struct pool *pool, page_t chain, size_t count, size_t position);
