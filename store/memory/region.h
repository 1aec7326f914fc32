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

/* Resizes the region; 0 unmaps it. The reservation must hold region_cost(). Only growing may move
 * the data, or fail: if the kernel refuses, nothing changes. */
bool region_resize(struct region *region, size_t bytes, struct reservation *reservation);
