/* The store alone, with no network, by threads and shards. Prints CSV: a row, a setup, and a sample
 * of millions of operations a second. */
#include "store/store.h"

#include <pthread.h>
#include <time.h>

#include "store/keys.h"
#include "store/util/bits.h"
#include "store/util/invariant.h"
#include "store/util/macros.h"

#define KEYS 1000000
#define OPERATIONS 192000 /* for each thread, in each sample */
#define ROUNDS 11         /* the setups take turns, so that the machine's drift affects all alike */
#define BATCH 64
#define MAX_THREADS 2
#define AMPLE_LIMIT (256 * MIB)
#define EVICTING_LIMIT (48 * MIB)

struct row {
    const char *name;
    bool writes;
    uint64_t keys;
    size_t batch; /* keys that are prefetched together, as the server does */
    size_t limit;
};

struct setup {
    const char *name;
    unsigned threads, shards;
    bool has_store_each; /* threads that share nothing show the most that the machine allows */
};

static const struct row rows[] = {
    {"GET", false, KEYS, BATCH, AMPLE_LIMIT},
    {"SET", true, KEYS, BATCH, AMPLE_LIMIT},
    {"SET that evicts", true, UINT64_MAX, BATCH, EVICTING_LIMIT},
    {"GET, not batched", false, KEYS, 1, AMPLE_LIMIT},
    {"SET, not batched", true, KEYS, 1, AMPLE_LIMIT},
    {"GET of one key, not batched", false, 1, 1, AMPLE_LIMIT},
};

static const struct setup setups[] = {
    {"1 thread / 1 shard", 1, 1, false},
    {"1 / 32", 1, 32, false},
    {"2 / 32", 2, 32, false},
    {"2 / 32, a store each", 2, 32, true},
};

struct job {
    struct store *store;
    const struct row *row;
    uint64_t random;
};

static void run_batch(struct store_session *session, const uint64_t *ids, size_t count, bool writes)
{
    uint64_t names[BATCH][2];
    struct store_hint hints[BATCH];
    char value[32] = "";
    struct store_item item;

    for (size_t i = 0; i < count; i++) {
        names[i][0] = ids[i];
        names[i][1] = 0;
        hints[i] = (struct store_hint){.hash = store_hash(session, names[i], sizeof names[i])};
    }
    if (count > 1)
        store_prefetch(session, hints, count);
    for (size_t i = 0; i < count; i++) {
        struct store_key key = {(const char *)names[i], sizeof names[i], hints[i].hash};

        if (writes || !store_copy_key(session, &key, STORE_COPY_VALUE)) {
            store_want(session, key.hash);
            store_lock(session);
        }
        if (writes) {
            INVARIANT(store_put(session, &key, value, sizeof value, &(struct store_attrs){0}) ==
                      STORE_OK);
        } else {
            INVARIANT(store_get(session, &key, &item));
            store_read(session, &item, 0, sizeof value, value);
            INVARIANT(!value[0]); /* or the compiler drops the read */
        }
    }
    store_unlock(session);
}

static void *run_job(void *context)
{
    struct job job = *(struct job *)context;
    struct store_session *session = store_session_open(job.store);
    uint64_t ids[BATCH] = {0};

    INVARIANT(session);
    for (size_t done = 0; done < OPERATIONS; done += job.row->batch) {
        for (size_t i = 0; i < job.row->batch; i++)
            ids[i] = next_random(&job.random) % job.row->keys;
        run_batch(session, ids, job.row->batch, job.row->writes);
    }
    store_session_close(session);
    return NULL;
}

static double seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static double measure(const struct row *row, const struct setup *setup, struct store *const *stores,
                      uint64_t *random)
{
    pthread_t threads[MAX_THREADS];
    struct job jobs[MAX_THREADS];
    double start = seconds();

    for (unsigned i = 0; i < setup->threads; i++) {
        jobs[i] = (struct job){stores[setup->has_store_each ? i : 0], row, next_random(random)};
        INVARIANT(pthread_create(&threads[i], NULL, run_job, &jobs[i]) == 0);
    }
    for (unsigned i = 0; i < setup->threads; i++)
        pthread_join(threads[i], NULL);
    return setup->threads * (OPERATIONS / 1e6) / (seconds() - start);
}

static struct store *filled_store(size_t limit, unsigned shards)
{
    struct store *store = store_open(&(struct store_options){
        .limit = limit, .shards = shards, .seed = 1, .policy = store_policies});
    struct store_session *session = store ? store_session_open(store) : NULL;

    INVARIANT(session);
    store_use_huge_pages(store, true);
    for (uint64_t id = 0; id < KEYS; id++)
        run_batch(session, &id, 1, true);
    store_session_close(session);
    return store;
}

static size_t stores_in(const struct setup *setup)
{
    return setup->has_store_each ? setup->threads : 1;
}

static void measure_row(const struct row *row)
{
    struct store *stores[COUNT_OF(setups)][MAX_THREADS] = {0};
    uint64_t random = 1;

    for (size_t s = 0; s < COUNT_OF(setups); s++) {
        for (size_t i = 0; i < stores_in(&setups[s]); i++)
            stores[s][i] = filled_store(row->limit, setups[s].shards);
    }
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t s = 0; s < COUNT_OF(setups); s++)
            printf("\"%s\",\"%s\",%.3f\n", row->name, setups[s].name,
                   measure(row, &setups[s], stores[s], &random));
    }
    for (size_t s = 0; s < COUNT_OF(setups); s++) {
        for (size_t i = 0; i < stores_in(&setups[s]); i++)
            store_close(stores[s][i]);
    }
}

int main(void)
{
    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++)
        measure_row(row);
    return 0;
}
