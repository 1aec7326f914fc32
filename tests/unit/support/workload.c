#include "tests/unit/support/workload.h"

#include <math.h>

#include "store/keys.h"
#include "store/store.h"
#include "store/util/bits.h"
#include "store/util/invariant.h"
#include "store/util/macros.h"

#define REQUESTS_PER_ENTRY 30
#define OTHER_KEYS BIT(32)

struct step {
    uint64_t time, entries, random;
};

/* Exponent 0.9, over twenty times the cache, by the inverse of the continuous distribution. */
static uint64_t zipf(struct step at)
{
    double uniform = (double)at.random * 0x1p-64;

    return (uint64_t)pow(1 + uniform * (pow(20.0 * (double)at.entries, 0.1) - 1), 10);
}

/* A hot set of 0.6 of the cache. Every third period of `entries` requests is a scan of new keys. */
static uint64_t scans(struct step at)
{
    return at.time / at.entries % 3 == 2 ? OTHER_KEYS + at.time : at.random % (at.entries * 6 / 10);
}

static uint64_t loop(struct step at)
{
    return at.time % (at.entries * 3 / 2);
}

/* Each lookup reads one of the index pages, which would fit, and then one of many records. */
static uint64_t index_pages(struct step at)
{
    return at.time % 2 ? OTHER_KEYS + at.random % (100 * at.entries)
                       : at.random % (at.entries * 8 / 10);
}

/* Each key is read once more after a while, and never again: only recency counts. */
static uint64_t read_back(struct step at)
{
    return OTHER_KEYS + at.time / 2 - (at.time % 2 ? at.entries / 4 : 0);
}

static const struct {
    const char *name;
    uint64_t (*key)(struct step at);
} workloads[WORKLOADS] = {
    [ZIPF] = {"Zipf", zipf},
    [SCANS] = {"hot set with scans", scans},
    [LOOP] = {"a loop", loop},
    [INDEX_PAGES] = {"index pages among records", index_pages},
    [READ_BACK] = {"keys read back once", read_back},
};

const char *workload_name(enum workload workload)
{
    return workloads[workload].name;
}

static bool request(struct store_session *session, uint64_t id, uint64_t entries)
{
    struct store_key key = store_key(session, &id, sizeof id);
    struct store_item item;

    if (store_get(session, &key, &item))
        return true;
    if (store_count(session) == entries)
        INVARIANT(store_evict(session, key.hash));
    INVARIANT(store_put(session, &key, "", 0, &(struct store_attrs){0}) == STORE_OK);
    return false;
}

double workload_hits(enum workload workload, const struct store_policy *policy, uint64_t entries)
{
    struct store *store =
        store_open(&(struct store_options){.limit = 64 * MIB,
                                           .shards = 1,
                                           .seed = 1,
                                           .policy = policy,
                                           .forecast = store_policy_needs_forecast(policy),
                                           .max_keys = entries});
    struct store_session *session = store ? store_session_open(store) : NULL;
    uint64_t requests = REQUESTS_PER_ENTRY * entries, hits = 0, random = 1;

    INVARIANT(session);
    store_lock_all(session);
    for (uint64_t time = 0; time < requests; time++) {
        struct step at = {time, entries, next_random(&random)};

        hits += request(session, workloads[workload].key(at), entries);
    }
    store_session_close(session);
    store_close(store);
    return 100 * (double)hits / (double)requests;
}
