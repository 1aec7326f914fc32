#include "server/metrics/oom_reserve.h"

#include "server/system/memory.h"

#define BLOCK_BYTES 1024 /* the smallest buffer that libevent allocates */

/* A thread-local, because libevent calls its allocation hook without a context. */
static _Thread_local struct oom_reserve *thread_reserve;

void oom_reserve_attach(struct oom_reserve *reserve)
{
    thread_reserve = reserve;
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

    if (block || size > BLOCK_BYTES || !thread_reserve ||
        thread_reserve->count <= thread_reserve->withheld)
        return block;
    return thread_reserve->blocks[--thread_reserve->count];
}
