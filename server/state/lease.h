/* A lease: bytes that one worker's clients have released, and that the budget still counts, so that
 * the worker can claim them again without the budget's mutex (budget.h). Only that worker adds and
 * takes bytes, but any holder of the mutex may close the lease. A zeroed lease is closed. */
#pragma once

#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

#include "store/util/macros.h"

/* The kinds of claim that are leased, which come first in enum claim_kind. */
#define LEASED_KINDS 3

/* The bytes plus one, or 0 if it is closed. So one exchange both tests and changes it. */
typedef _Atomic size_t lease_part;

struct lease {
    alignas(CACHE_LINE) lease_part parts[LEASED_KINDS][2]; /* by kind, then by "of the reserve" */
    SLIST_ENTRY(lease) link;
};

static inline bool lease_is_open(const struct lease *lease)
{
    return atomic_load(&lease->parts[0][0]);
}

static inline void lease_open(struct lease *lease)
{
    for (unsigned kind = 0; kind < LEASED_KINDS; kind++)
        lease->parts[kind][false] = lease->parts[kind][true] = 1;
}

/* The next two need an open lease, and the mutex. */

static inline size_t lease_bytes(const struct lease *lease)
{
    size_t bytes = 0;

    for (unsigned kind = 0; kind < LEASED_KINDS; kind++)
        bytes += lease->parts[kind][false] - 1 + lease->parts[kind][true] - 1;
    return bytes;
}

/* Returns the bytes that the part had. */
static inline size_t lease_close_part(struct lease *lease, unsigned kind, bool of_reserve)
{
    return atomic_exchange(&lease->parts[kind][of_reserve], 0) - 1;
}

/* Adds and takes bytes. Fails if the kind is not leased, or the part is closed or has too little.
 */
static inline bool lease_change(struct lease *lease, unsigned kind, bool of_reserve, size_t added,
                                size_t taken)
{
    if (kind >= LEASED_KINDS)
        return false;

    lease_part *part = &lease->parts[kind][of_reserve];
    size_t old = atomic_load(part);

    return old > taken && atomic_compare_exchange_strong(part, &old, old + added - taken);
}
