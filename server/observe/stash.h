/* Blocks of the heap that are obtained ahead, for libevent's HTTP server. Refused a small block,
 * that may crash, leak, hang, or send half of a response. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define STASH_BLOCKS 80 /* enough for a request with eight headers, and its response */

struct stash {
    void *blocks[STASH_BLOCKS];
    size_t count;
    size_t kept; /* so many are not to be given out for now */
};

/* Names the stash of this thread, or with NULL none. */
void stash_attach(struct stash *stash);

/* True if it is now full. */
bool stash_fill(struct stash *stash);
void stash_empty(struct stash *stash);

/* Like memory_alloc(), but it falls back on the thread's stash. */
void *stash_alloc(size_t size);
