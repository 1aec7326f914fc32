/* Tables of cases, each of which ends with a NULL `when`. */
#pragma once

#include "tests/integration/faults/case_runner.h"

/* Each of these needs a page. */
extern const struct fault_case string_writes[], collection_writes[], index_changes[],
    sharded_writes[], memcached_writes[];

/* Each of these needs a block of the heap. */
extern const struct fault_case large_messages[], transactions[], scripts[], memcached_reads[];

/* These need a block only for their entry in SLOWLOG, if for nothing else. */
extern const struct fault_case light_commands[];

/* These need no memory at all. */
extern const struct fault_case light_memcached_commands[];
