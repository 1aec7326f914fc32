/* Read sections: how a thread uses shared structures with no lock held.
 *
 * A thread that is going to move or free such a structure first hides it, by an atomic store, and
 * then waits for the sections that are open. A section that opens later sees that it is hidden.
 * Both sides store and then load, so one of them must see the other's store: all four accesses are
 * sequentially consistent, which arm64 gives by STLR and LDAR.
 *
 * A section is short, and its thread waits for no shard meanwhile: locking or unlocking one closes
 * the section. Opening costs a fence, so a run of reads shares one section. */
#pragma once

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

#include "store/util/macros.h"

/* One thread's sections. Only that thread writes it. */
struct store_reader {
    alignas(CACHE_LINE) _Atomic unsigned count; /* odd while a section is open */
    LIST_ENTRY(store_reader) link;
};

struct readers {
    pthread_mutex_t mutex; /* guards the list; never taken in a section */
    LIST_HEAD(, store_reader) all;
};

void readers_init(struct readers *readers);
void readers_add(struct readers *readers, struct store_reader *reader);
void readers_remove(struct readers *readers, struct store_reader *reader);
/* Returns once every section that is open now has closed. The caller must not be in one. */
void readers_wait(struct readers *readers);

/* Does nothing if a section is open already. */
static inline void reader_open(struct store_reader *reader)
{
    unsigned count = RELAXED_LOAD(reader->count);

    if (count % 2 == 0)
        atomic_store(&reader->count, count + 1);
}

/* Does nothing if no section is open. */
static inline void reader_close(struct store_reader *reader)
{
    unsigned count = RELAXED_LOAD(reader->count);

    if (count % 2)
        atomic_store_explicit(&reader->count, count + 1, memory_order_release);
}
