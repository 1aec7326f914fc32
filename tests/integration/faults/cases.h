/* Tables of cases, each of which ends with a NULL `when`. */
#pragma once

#include "tests/integration/faults/case_runner.h"

/* Each of these cases allocates a page from the pool. */
extern const struct fault_case string_writes[], collection_writes[], index_changes[],
    sharded_writes[], memcached_writes[];

/* Each of these cases allocates a heap block. */
extern const struct fault_case large_messages[], transactions[], scripts[], memcached_reads[];

/* Each of these cases allocates a block from the standing reservation. */
extern const struct fault_case notifications[];

/* These allocate at least the heap block for their SLOWLOG entry. */
extern const struct fault_case light_commands[];

/* These need no memory at all. */
extern const struct fault_case light_memcached_commands[];
