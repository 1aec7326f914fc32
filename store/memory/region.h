/* A region: contiguous memory of any size, mapped outside the pool and charged to it. The kernel
 * resizes one by moving page tables, so there is no copy and no moment with two of it. */
#pragma once

#include "store/memory/pool.h"

struct region {
    void *data;
    size_t bytes;
};

/* What the reservation must hold for region_resize() to `bytes`. */
size_t region_cost(const struct region *region, size_t bytes);

/* May move the data. Fails only if the kernel refuses to let the region grow. */
bool region_resize(struct region *region, size_t bytes, struct reservation *reservation);
/* The same for a region that has at least `bytes`. It stays where it is. */
void region_trim(struct region *region, size_t bytes, struct reservation *reservation);
