#include "store/memory/region.h"

#include <sys/mman.h>
#include <unistd.h>

#include "store/util/invariant.h"

static size_t mapped_size(size_t bytes)
{
    return round_up(bytes, (size_t)getpagesize());
}

size_t region_cost(const struct region *region, size_t bytes)
{
    return bytes > region->bytes ? mapped_size(bytes) - region->bytes : 0;
}

static void *remap(const struct region *region, size_t bytes)
{
    if (region->data)
        return mremap(region->data, region->bytes, bytes, MREMAP_MAYMOVE);

    void *data = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (data == MAP_FAILED)
        return data;
    /* A huge page would stay allocated as a whole after part of it was unmapped. */
    madvise(data, bytes, MADV_NOHUGEPAGE);
    madvise(data, bytes, MADV_DONTDUMP);
    return data;
}

static bool grow(struct region *region, size_t bytes, struct reservation *reservation)
{
    size_t extra = bytes - region->bytes;

    INVARIANT(!region->data == !region->bytes);
    pool_charge(reservation, extra);
    void *data = remap(region, bytes);

    if (data == MAP_FAILED) {
        pool_refund(reservation, extra);
        return false;
    }
    *region = (struct region){data, bytes};
    return true;
}

static void shrink(struct region *region, size_t bytes, struct reservation *reservation)
{
    char *end = (char *)region->data + bytes;
    size_t excess = region->bytes - bytes;

    INVARIANT(region->data && bytes < region->bytes);
    /* Unmapping can fail at the kernel's limit on mappings; the memory must still be returned,
     * because it is refunded. */
    if (munmap(end, excess) != 0)
        madvise(end, excess, MADV_DONTNEED);
    pool_refund(reservation, excess);
    *region = (struct region){bytes ? region->data : NULL, bytes};
}

bool region_resize(struct region *region, size_t bytes, struct reservation *reservation)
{
    bytes = mapped_size(bytes);
    if (bytes < region->bytes)
        shrink(region, bytes, reservation);
    return bytes == region->bytes || grow(region, bytes, reservation);
}
