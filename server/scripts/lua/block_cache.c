#include "server/scripts/lua/block_cache.h"

#include <string.h>

#include "server/system/memory.h"
#include "store/util/macros.h"

#define MAX_SMALL ((size_t)BLOCK_CLASSES * BLOCK_CLASS_BYTES)
#define MAX_KEPT (96 * KIB)

static size_t class_of(size_t size)
{
    return (size - 1) / BLOCK_CLASS_BYTES;
}

static void *allocate(struct block_cache *cache, size_t size)
{
    if (size > MAX_SMALL)
        return memory_alloc(size);

    void **block = cache->free[class_of(size)];

    size = round_up(size, BLOCK_CLASS_BYTES);
    if (!block)
        return memory_alloc(size);
    cache->free[class_of(size)] = *block;
    cache->bytes -= size;
    return block;
}

void block_cache_free(struct block_cache *cache, void *block, size_t size)
{
    if (!block)
        return;
    if (size > MAX_SMALL || cache->bytes > MAX_KEPT) {
        memory_free(block);
        return;
    }
    *(void **)block = cache->free[class_of(size)];
    cache->free[class_of(size)] = block;
    cache->bytes += round_up(size, BLOCK_CLASS_BYTES);
}

void *block_cache_resize(struct block_cache *cache, void *block, size_t old_size, size_t size)
{
    if (LIKELY(!block))
        return allocate(cache, size);
    if (class_of(old_size) == class_of(size) && size <= MAX_SMALL)
        return block;
    if (old_size > MAX_SMALL && size > MAX_SMALL)
        return memory_realloc(block, size);

    void *moved = allocate(cache, size);

    if (moved) {
        memcpy(moved, block, MIN(old_size, size));
        block_cache_free(cache, block, old_size);
    }
    return moved;
}

void block_cache_empty(struct block_cache *cache)
{
    for (void **list = cache->free; list < cache->free + BLOCK_CLASSES; list++) {
        for (void **block; (block = *list); memory_free(block))
            *list = *block;
    }
    cache->bytes = 0;
}
