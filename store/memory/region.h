/* A region: contiguous memory of any size, mapped outside the pool and charged to it. The kernel
 * resizes one by moving page tables, so the data is never copied and never resident twice. The
 * owner provides the locking. */
#pragma once

#include "store/memory/pool.h"

struct region {
    void *data;
    size_t bytes;
};

/* What the reservation must hold for region_resize() to `bytes`. */
size_t region_cost(const struct region *region, size_t bytes);

/* Resizes the region, which may move the data; 0 unmaps it. The reservation must hold
 * region_cost(). Fails, changing nothing, only if the kernel refuses to let the region grow. */
bool region_resize(struct region *region, size_t bytes, struct reservation *reservation);
/* Shrinks a region that has at least `bytes`. Never moves the data, and cannot fail. */
void region_trim(struct region *region, size_t bytes, struct reservation *reservation);
