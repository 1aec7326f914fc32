/* The server's memory outside the store's keys.
 *
 * Whatever is allocated while serving comes from the store's heap, inside the limit. What cannot
 * (code, stacks) is measured at the start and taken off the limit. */
#pragma once

#include <stddef.h>

#include "store/store.h"

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED 1
#else
#define SANITIZED 0
#endif

#define WORKER_STACK ((size_t)160 << 10) /* with its struct crash_stack */

/* Names the session through which this thread allocates. It is a thread-local because libraries
 * call their allocation hooks without a context. */
void memory_attach(struct store_session *session);

/* These may evict keys, and return NULL when none are left to evict. */
void *memory_alloc(size_t size);
void *memory_realloc(void *block, size_t size);
void memory_free(void *block);

/* The most that can be resident outside the store, with the libraries loaded so far. */
size_t memory_of_program(unsigned workers);

/* The kernel's figures: resident bytes now, and at most. */
void memory_resident(size_t *now, size_t *peak);
