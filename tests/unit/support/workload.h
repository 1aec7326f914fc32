/* Seeded workloads that tell the policies apart. The benchmarks use them too. */
#pragma once

#include "store/store.h"

enum workload { ZIPF, SCANS, LOOP, INDEX_PAGES, READ_BACK, WORKLOADS };

const char *workload_name(enum workload workload);

/* The percentage of hits in a store of one shard that holds this many entries, from cold. */
double workload_hits(enum workload workload, const struct store_policy *policy, uint64_t entries);
