/* The value log: a tree that holds the longer values of a large hash or list, whose records then
 * only refer to them. In the records themselves they would leave much of each leaf unused.
 *
 * A value is appended at the next position, and cut into fragments that fill the last leaf exactly.
 * The order of a fragment is the position of its end. So fragments can move, as leaves are merged
 * after removals, and no reference changes. */
#pragma once

#include "store/collection/handle.h"

/* A longer value has overflow pages, whose unused end is then a small part of it. */
#define MAX_LOGGED ((size_t)256 << 10)

/* The positions from `start` up to `end`. */
struct log_span {
    uint64_t start, end;
};

static inline struct log_span log_span_of(struct paged_slice value)
{
    return value.is_logged ? (struct log_span){value.position, value.position + value.paged}
                           : (struct log_span){0};
}

/* Roughly the memory that a value takes in the log. */
size_t value_log_footprint(size_t len);

/* The contiguous bytes that a logged value has at `skip`. Returns their length. */
size_t value_log_run(const struct pool *pool, const struct paged_slice *value, const char **run);

/* These two may evict, and fail as the functions of tree_collection.h do. */

/* Copies a value to the log, and makes `*value` the reference for its record. */
bool value_log_append(struct collection *collection, struct paged_slice *value);
/* Removes the whole values in a span, which may be empty. */
bool value_log_remove(struct collection *collection, struct log_span span);
