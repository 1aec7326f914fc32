/* Heap blocks allocated in advance for libevent's HTTP server, which mishandles a failed small
 * allocation: it may crash, leak, hang, or send half a response. A reserve belongs to one thread,
 * which must have called memory_attach(). */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define OOM_RESERVE_BLOCKS 80 /* enough for a request with eight headers, and its response */

struct oom_reserve {
    void *blocks[OOM_RESERVE_BLOCKS];
    size_t count;
    size_t withheld; /* oom_reserve_alloc() leaves this many blocks in the reserve */
};

/* Sets the calling thread's reserve. NULL means none. */
void oom_reserve_attach(struct oom_reserve *reserve);

/* Allocates the missing blocks, which may evict keys. Returns true if the reserve is now full. */
bool oom_reserve_fill(struct oom_reserve *reserve);
void oom_reserve_free(struct oom_reserve *reserve);

/* Like memory_alloc(), but a small allocation that fails is served from the thread's reserve. */
void *oom_reserve_alloc(size_t size);
