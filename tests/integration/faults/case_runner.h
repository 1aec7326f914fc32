/* Runs a case once for each of its allocations, with that allocation failing.
 *
 * Cases have no expected results. A run is correct if its replies and data equal those of a
 * reference run, in which nothing fails and the requests that were refused for lack of memory are
 * left out. */
#pragma once

#include "tests/integration/faults/failures.h"

enum trait {
    PIPELINED = 1 << 0,       /* all is sent before any reply is read */
    REPLY_VARIES = 1 << 1,    /* only its type is compared */
    DATA_VARIES = 1 << 2,     /* after a success, only its size is compared */
    DROPS_OLD_VALUE = 1 << 3, /* as in memcached, a set of `k` that fails deletes it */
    MAY_LOSE_CAS = 1 << 4,    /* a read succeeds even if its CAS number cannot be kept */
};

/* Requests are in the notation of notation.h, with "; " between them. */
struct fault_case {
    const char *given; /* setup, without failures; " | " separates alternatives to try */
    const char *when;
    unsigned traits;
};

/* Returns the number of alternatives. */
size_t try_case(struct faulty_server *target, const struct fault_case *fault_case);
