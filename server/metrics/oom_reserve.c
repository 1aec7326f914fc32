#include "server/metrics/oom_reserve.h"

#include "server/system/memory.h"

#define BLOCK_BYTES 1024 /* the least that libevent takes for a buffer */

/* libevent calls its allocation hook without a context. */
static _Thread_local struct oom_reserve *own_reserve;

void oom_reserve_attach(struct oom_reserve *reserve)
{
    own_reserve = reserve;
}

bool oom_reserve_fill(struct oom_reserve *reserve)
{
    while (reserve->count < OOM_RESERVE_BLOCKS &&
           (reserve->blocks[reserve->count] = memory_alloc(BLOCK_BYTES)))
        reserve->count++;
    return reserve->count == OOM_RESERVE_BLOCKS;
}

void oom_reserve_free(struct oom_reserve *reserve)
{
    while (reserve->count)
        memory_free(reserve->blocks[--reserve->count]);
}

void *oom_reserve_alloc(size_t size)
{
    void *block = memory_alloc(size);

    if (block || size > BLOCK_BYTES || !own_reserve || own_reserve->count <= own_reserve->kept)
        return block;
    return own_reserve->blocks[--own_reserve->count];
}
