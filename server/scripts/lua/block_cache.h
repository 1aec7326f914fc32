/* Lua's blocks, from the heap. Lua allocates and frees several small blocks for each script, and
 * all workers share the heap's mutex. So each Lua state keeps some freed blocks to use again. */
#pragma once

#include <stddef.h>

#define BLOCK_CLASS_BYTES 16
#define BLOCK_CLASSES 16

/* Starts as zeros. */
struct block_cache {
    size_t bytes;
    void *free[BLOCK_CLASSES];
};

/* Like a lua_Alloc, for a `size` above 0. With no memory, returns NULL and leaves the block. */
void *block_cache_resize(struct block_cache *cache, void *block, size_t old_size, size_t size);
void block_cache_free(struct block_cache *cache, void *block, size_t size);
/* Returns every kept block to the heap. */
void block_cache_empty(struct block_cache *cache);
