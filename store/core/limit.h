/* How a store's limit is shared between its own tables and the pool. */
#pragma once

#include "store/core/state.h"

/* The size of a struct store. */
size_t limit_own_bytes(unsigned shards);
/* What is resident outside the pool, if that may come to `max_bytes` bytes. */
size_t limit_tables(struct store *store, size_t max_bytes);
/* True if a store can work under this limit. */
bool limit_is_possible(struct store *store, size_t limit);
/* The pool's limit that goes with the store's. */
size_t limit_for_pool(struct store *store);
