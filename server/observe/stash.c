#include "server/observe/stash.h"

#include "server/base/memory.h"

#define BLOCK_BYTES 1024 /* the least that libevent takes for a buffer */

/* libevent calls its allocation hook without a context. */
static _Thread_local struct stash *own_stash;

void stash_attach(struct stash *stash)
{
    own_stash = stash;
}

bool stash_fill(struct stash *stash)
{
    while (stash->count < STASH_BLOCKS && (stash->blocks[stash->count] = memory_alloc(BLOCK_BYTES)))
        stash->count++;
    return stash->count == STASH_BLOCKS;
}

void stash_empty(struct stash *stash)
{
    while (stash->count)
        memory_free(stash->blocks[--stash->count]);
}

void *stash_alloc(size_t size)
{
    void *block = memory_alloc(size);

    if (block || size > BLOCK_BYTES || !own_stash || own_stash->count <= own_stash->kept)
        return block;
    return own_stash->blocks[--own_stash->count];
}
