/* An entry that an operation has replaced or deleted, and may have to put back. It is out of the
 * index, so compaction finds it through this digital search tree, which branches on one more bit of
 * the hash at each level. Several nodes may have the same hash. */
#pragma once

#include "store/memory/slab.h"

struct saved_entry {
    struct saved_entry *below[2];
    uint64_t hash;
    ref_t ref; /* or 0 */
};

/* Visits the links from the root down to the empty one where a new node of this hash belongs. */
struct saved_path {
    struct saved_entry **link;
    uint64_t bits;
};

static inline void saved_path_advance(struct saved_path *path)
{
    path->link = &(*path->link)->below[path->bits >> 63];
    path->bits <<= 1;
}
