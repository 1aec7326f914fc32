#include "store/shard/readers.h"

#include <sched.h>

#define SPINS_BEFORE_YIELD 4096

void readers_init(struct readers *readers)
{
    pthread_mutex_init(&readers->mutex, NULL);
    LIST_INIT(&readers->all);
}

void readers_add(struct readers *readers, struct store_reader *reader)
{
    pthread_mutex_lock(&readers->mutex);
    LIST_INSERT_HEAD(&readers->all, reader, link);
    pthread_mutex_unlock(&readers->mutex);
}

void readers_remove(struct readers *readers, struct store_reader *reader)
{
    pthread_mutex_lock(&readers->mutex);
    LIST_REMOVE(reader, link);
    pthread_mutex_unlock(&readers->mutex);
}

/* A section lasts microseconds, unless its thread has lost its core. */
static void wait_for(const struct store_reader *reader)
{
    unsigned count = atomic_load(&reader->count);

    for (unsigned spins = 0; count % 2 && atomic_load(&reader->count) == count; spins++) {
        if (spins >= SPINS_BEFORE_YIELD)
            sched_yield();
    }
}

void readers_wait(struct readers *readers)
{
    struct store_reader *reader;

    pthread_mutex_lock(&readers->mutex);
    LIST_FOREACH (reader, &readers->all, link)
        wait_for(reader);
    pthread_mutex_unlock(&readers->mutex);
}
