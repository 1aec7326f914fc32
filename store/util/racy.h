/* Reads that race with a writer by design: their result is only a hint, or is checked afterwards,
 * as with a sequence lock. C has no atomic memcpy(), so ThreadSanitizer is told where they are. It
 * checks every other access, and every write in between. */
#pragma once

#include <stdatomic.h>

/* Loads the field exactly once, so that a value that has been checked is the one that is used. */
#define RACY_LOAD(field) (*(const volatile __typeof__(field) *)&(field))

#ifdef __SANITIZE_THREAD__
void AnnotateIgnoreReadsBegin(const char *file, int line);
void AnnotateIgnoreReadsEnd(const char *file, int line);

#define racy_reads_begin() AnnotateIgnoreReadsBegin(__FILE__, __LINE__)
#define racy_reads_end() AnnotateIgnoreReadsEnd(__FILE__, __LINE__)
#define racy_fence(order) __sync_synchronize() /* it warns of atomic_thread_fence() */
#else
#define racy_reads_begin() ((void)0)
#define racy_reads_end() ((void)0)
#define racy_fence(order) atomic_thread_fence(order)
#endif
