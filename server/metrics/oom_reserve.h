/* Blocks of the heap that are obtained ahead, for libevent's HTTP server. Refused a small block,
 * that may crash, leak, hang, or send half of a response. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define OOM_RESERVE_BLOCKS 80 /* enough for a request with eight headers, and its response */

struct oom_reserve {
    void *blocks[OOM_RESERVE_BLOCKS];
    size_t count;
    size_t kept; /* so many are not to be given out for now */
};

/* Names the stash of this thread, or with NULL none. */
void oom_reserve_attach(struct oom_reserve *reserve);

/* True if it is now full. */
bool oom_reserve_fill(struct oom_reserve *reserve);
void oom_reserve_free(struct oom_reserve *reserve);

/* Like memory_alloc(), but it falls back on the thread's stash. */
void *oom_reserve_alloc(size_t size);
