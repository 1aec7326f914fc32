/* Seeded workloads that tell the policies apart. The benchmarks use them too. */
#pragma once

#include "store/store.h"

enum workload { ZIPF, SCANS, LOOP, INDEX_PAGES, READ_BACK, WORKLOADS };

const char *workload_name(enum workload workload);

/* Returns the percentage of hits in a store with one shard that starts empty and holds at most
 * `entries` keys. */
double workload_hits(enum workload workload, const struct store_policy *policy, uint64_t entries);
