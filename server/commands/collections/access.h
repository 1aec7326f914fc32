/* What the commands of all four types do with a collection.
 *
 * A command commits only if it has changed something, since a commit alerts the key's watchers. */
#pragma once

#include "server/dispatch/call.h"
#include "store/collection.h"

/* Consecutive elements. */
struct rank_range {
    size_t rank, count;
};

static inline struct paged_slice arg_bytes(const struct call *call, size_t at)
{
    return paged_slice_of(call->argv[at].data, call->argv[at].len);
}

/* Each of these has answered the client if it returns false. */

/* Opens the key in argument `at`. It needs closing only after a success. */
bool open_or_error(struct call *call, size_t at, enum store_type type,
                   struct collection *collection);
bool put_or_error(struct call *call, struct collection *collection, const struct element *element);
bool commit_or_error(struct call *call, struct collection *collection);
/* Removes and commits, unless the reply so far has not fitted. */
bool remove_or_error(struct call *call, struct collection *collection, struct rank_range ranks);
/* How many to pop: the second argument, or one. */
bool pop_count_or_error(struct call *call, size_t *count);

/* The elements between two inclusive indexes, of which a negative one counts from the end. */
struct rank_range range_between(const struct collection *collection, int64_t first, int64_t last);

/* Whole commands that differ only in the type. */
void count_elements(struct call *call, enum store_type type);
void test_element(struct call *call, enum store_type type);
void remove_elements(struct call *call, enum store_type type);
