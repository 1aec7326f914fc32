/* An extent is a chain of whole pages that never move, so that its owner can change shards, or be
 * freed, in one step. */
#pragma once

#include "store/memory/pool.h"
#include "store/types.h"

/* Adds `count` pages, one or more, that follow each other in the chain. Returns the first. */
page_t extent_grow(struct store_extent *extent, size_t count, struct reservation *reservation);
/* Frees `count` pages from `first` on. */
void extent_shrink(struct store_extent *extent, page_t first, size_t count,
                   struct reservation *reservation);
void extent_free(struct store_extent extent, struct reservation *reservation);
