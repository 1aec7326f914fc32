/* The memory of one shard's entries: a slab for each size class, and one for each size of piece.
 * It is touched only under the shard's mutex, so anything in it can be moved. */
#pragma once

#include "store/shard/entry.h"

#define CELLS_MAX_SLABS 128

struct cells {
    size_t bytes;                              /* in cells and pages that hold entries */
    uint64_t fragmented[CELLS_MAX_SLABS / 64]; /* slabs that may be worth compacting */
    struct slab slabs[CELLS_MAX_SLABS];        /* the pieces come first */
    uint8_t slab_for[ENTRY_MAX_CELL + 1];
};

/* A running total of what several entries may cost together, whatever holes there are. */
struct cells_estimate {
    size_t cells, pages, bytes;
    uint64_t slabs[CELLS_MAX_SLABS / 64];
};

void cells_init(struct cells *cells, const struct pool *pool);

/* What the reservation must hold for cells_alloc(), given `pages` whole pages to reuse. */
size_t cells_cost(const struct cells *cells, const struct shape *shape, size_t pages);

/* Allocates an entry. On entry `parts->chain` has those `pages`. */
ref_t cells_alloc(struct cells *cells, const struct shape *shape, struct parts *parts, size_t pages,
                  struct reservation *reservation);

/* Frees an entry, except for its whole pages: the caller gets them as `*chain`, and their count. */
size_t cells_free(struct cells *cells, ref_t ref, page_t *chain, struct reservation *reservation);

/* True if a small entry of this shape belongs in the same class as the one at `ref`. */
bool cells_fits(const struct cells *cells, const struct pool *pool, ref_t ref,
                const struct shape *shape);

size_t cells_footprint(const struct cells *cells, const struct shape *shape);
/* The bytes of the slabs' pages that hold nothing. */
size_t cells_hole_bytes(const struct cells *cells);

void cells_estimate_add(struct cells_estimate *estimate, const struct cells *cells,
                        const struct shape *shape);
size_t cells_estimate_cost(const struct cells_estimate *estimate, size_t shards);

static inline bool cells_may_compact(const struct cells *cells)
{
    return cells->fragmented[0] | cells->fragmented[1];
}

/* Frees a page if some class has a page's worth of holes. `moved` hears of each entry moved. */
bool cells_compact(struct cells *cells, ref_t in_use, slab_moved_fn *moved, void *context,
                   struct reservation *reservation);
