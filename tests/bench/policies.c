/* The eviction policies side by side, in the store alone. Prints CSV: a row, a policy, a figure. */
#include <time.h>

#include "store/keys.h"
#include "store/policy/policy.h"
#include "store/store.h"
#include "store/util/bits.h"
#include "store/util/invariant.h"
#include "store/util/macros.h"
#include "tests/unit/support/workload.h"

#define WORKLOAD_ENTRIES 10000
#define KEYS 1000000
#define OPERATIONS 1000000
#define PIPELINE 32
#define ROUNDS 3 /* each is a sample */

struct bench {
    const struct store_policy *policy;
    struct store *store;
    struct store_session *session;
    uint64_t random, noise, next_key;
};

static void report(const struct bench *bench, const char *row, double figure)
{
    printf("\"%s\",%s,%.3f\n", row, bench->policy->name, figure);
}

static void open_store(struct bench *bench, size_t limit)
{
    bench->store = store_open(
        &(struct store_options){.limit = limit, .shards = 1, .seed = 1, .policy = bench->policy});
    INVARIANT(bench->store);
    bench->session = store_session_open(bench->store);
    INVARIANT(bench->session);
    bench->next_key = 0;
}

static void close_store(struct bench *bench)
{
    store_session_close(bench->session);
    store_close(bench->store);
}

/* Reads keys that are there, or writes new ones, prefetched as the server does for a pipeline. */
static void run_pipeline(struct bench *bench, bool writes)
{
    struct store_session *session = bench->session;
    uint64_t names[PIPELINE][2] = {0};
    uint64_t value[4];
    struct store_hint hints[PIPELINE];
    struct store_item item;

    for (size_t i = 0; i < PIPELINE; i++) {
        names[i][0] = writes ? bench->next_key++ : next_random(&bench->random) % KEYS;
        hints[i] = (struct store_hint){.hash = store_hash(session, names[i], sizeof names[i])};
    }
    store_prefetch(session, hints, PIPELINE);
    store_lock_all(session);
    for (size_t i = 0; i < PIPELINE; i++) {
        struct store_key key = {(const char *)names[i], sizeof names[i], hints[i].hash};

        for (size_t word = 0; writes && word < COUNT_OF(value); word++)
            value[word] = next_random(&bench->noise);
        INVARIANT(writes ? store_put(session, &key, (const char *)value, sizeof value,
                                     &(struct store_attrs){0}) == STORE_OK
                         : store_get(session, &key, &item));
    }
}

/* Returns the nanoseconds of CPU for each. */
static double run(struct bench *bench, bool writes, size_t count)
{
    clock_t start = clock();

    for (size_t done = 0; done < count; done += PIPELINE)
        run_pipeline(bench, writes);
    return (double)(clock() - start) * 1e9 / CLOCKS_PER_SEC / (double)count;
}

static double index_bytes_per_entry(struct bench *bench)
{
    struct store_stats stats;

    store_stats(bench->session, &stats);
    return (double)stats.index_bytes / (double)stats.dbs[0].keys;
}

static bool batches_hits(const struct policy_type *type)
{
    return type == &policy_lru || type == &policy_lirs || type == &policy_clock_pro;
}

static void measure_reads(struct bench *bench)
{
    open_store(bench, 256 * MIB);
    run(bench, true, KEYS);
    report(bench, "bytes per entry, index and policy", index_bytes_per_entry(bench));
    run(bench, false, OPERATIONS); /* scrambles the lists */
    for (int round = 0; round < ROUNDS; round++) {
        store_tune(bench->store, (struct store_tuning){0});
        report(bench, "ns per GET", run(bench, false, OPERATIONS));
        if (batches_hits(bench->policy->type)) {
            store_tune(bench->store, (struct store_tuning){.hits_one_by_one = true});
            report(bench, "ns per GET, hits one by one", run(bench, false, OPERATIONS));
        }
    }
    close_store(bench);
}

static void measure_evictions(struct bench *bench)
{
    open_store(bench, 48 * MIB);
    run(bench, true, KEYS);
    for (int round = 0; round < ROUNDS; round++)
        report(bench, "ns per SET that evicts", run(bench, true, OPERATIONS / 2));
    close_store(bench);
}

int main(void)
{
    for (const struct store_policy *policy = store_policies; policy->name; policy++) {
        struct bench bench = {.policy = policy};
        char row[64];

        if (policy->is_alias)
            continue;
        for (enum workload workload = 0; workload < WORKLOADS; workload++) {
            snprintf(row, sizeof row, "percent hits, %s", workload_name(workload));
            report(&bench, row, workload_hits(workload, policy, WORKLOAD_ENTRIES));
        }
        measure_reads(&bench);
        measure_evictions(&bench);
    }
    return 0;
}
