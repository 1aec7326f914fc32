/* An annex is a chain of whole pages that never move, so that its owner can change shards, or be
 * freed, in one step. */
#pragma once

#include "store/memory/pool.h"
#include "store/types.h"

/* Adds `count` pages, one or more, that follow each other in the chain. Returns the first. */
page_t annex_grow(struct store_annex *annex, size_t count, struct purse *purse);
/* Frees `count` pages from `first` on. */
void annex_shrink(struct store_annex *annex, page_t first, size_t count, struct purse *purse);
void annex_free(struct store_annex annex, struct purse *purse);
