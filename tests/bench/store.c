/* The store alone, with no network. Prints a JSON object of millions of operations a second. */
#include "store/store.h"

#include <pthread.h>
#include <time.h>

#include "store/keys.h"
#include "store/util/bits.h"
#include "store/util/invariant.h"
#include "store/util/macros.h"

#define KEYS 1000000
#define OPERATIONS 2000000 /* for each thread */
#define MAX_THREADS 2

struct job {
    struct store *store;
    bool writes;
    uint64_t keys, random;
};

static void operate(struct store_session *session, uint64_t id, bool writes)
{
    uint64_t name[2] = {id};
    char value[32] = "";
    struct store_key key = store_key(session, name, sizeof name);
    struct store_item item;

    store_want(session, key.hash);
    store_lock(session);
    if (writes) {
        INVARIANT(store_put(session, &key, value, sizeof value, &(struct store_attrs){0}) ==
                  STORE_OK);
    } else {
        INVARIANT(store_get(session, &key, &item));
        store_read(session, &item, 0, sizeof value, value);
        INVARIANT(!value[0]); /* or the compiler drops the read */
    }
    store_unlock(session);
}

static void *run_job(void *context)
{
    struct job job = *(struct job *)context;
    struct store_session *session = store_session_open(job.store);

    INVARIANT(session);
    for (size_t i = 0; i < OPERATIONS; i++)
        operate(session, next_random(&job.random) % job.keys, job.writes);
    store_session_close(session);
    return NULL;
}

static double seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* Each of the `count` threads works on its own element of `stores`. */
static double measure(struct store *const *stores, unsigned count, bool writes, uint64_t keys)
{
    pthread_t threads[MAX_THREADS];
    struct job jobs[MAX_THREADS];
    double start = seconds();

    for (unsigned i = 0; i < count; i++) {
        jobs[i] = (struct job){stores[i], writes, keys, i};
        INVARIANT(pthread_create(&threads[i], NULL, run_job, &jobs[i]) == 0);
    }
    for (unsigned i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    return count * (OPERATIONS / 1e6) / (seconds() - start);
}

static struct store *filled_store(void)
{
    struct store *store = store_open(&(struct store_options){
        .limit = 256 * MIB, .shards = 8, .seed = 1, .policy = store_policies});
    struct store_session *session = store ? store_session_open(store) : NULL;

    INVARIANT(session);
    for (uint64_t id = 0; id < KEYS; id++)
        operate(session, id, true);
    store_session_close(session);
    return store;
}

int main(void)
{
    static const struct row {
        const char *name;
        bool writes;
        uint64_t keys;
    } rows[] = {
        {"GET, uniform keys", false, KEYS},
        {"SET, uniform keys", true, KEYS},
        {"GET, one hot key", false, 1},
        {"SET, one hot key", true, 1},
    };
    struct store *store = filled_store(), *other = filled_store();
    /* Threads with a store each share nothing, so they show the most that the machine allows. */
    const struct setup {
        const char *name;
        unsigned threads;
        struct store *stores[MAX_THREADS];
    } setups[] = {
        {"1 thread", 1, {store}},
        {"2 threads", 2, {store, store}},
        {"2 threads, a store each", 2, {store, other}},
    };
    char separator = '{';

    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++) {
        for (const struct setup *setup = setups; setup < setups + COUNT_OF(setups); setup++) {
            printf("%c\n  \"%s, %s\": %.2f", separator, row->name, setup->name,
                   measure(setup->stores, setup->threads, row->writes, row->keys));
            separator = ',';
        }
    }
    puts("\n}");
    store_close(store);
    store_close(other);
    return 0;
}
