/* Elements, and their bytes, which may lie partly in whole pages. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct pool;

/* It is `len` bytes from `skip` on, of: `paged` bytes in the pages from `page` on, and then `rest`.
 */
struct paged_slice {
    const char *rest;
    size_t len;
    uint32_t page, paged, skip;
};

struct element {
    struct paged_slice key, value;
    uint64_t order;
};

static inline struct paged_slice paged_slice_of(const void *bytes, size_t len)
{
    return (struct paged_slice){.rest = bytes, .len = len};
}

/* Takes the first contiguous run off a text that is not empty. Returns its length. */
size_t paged_slice_next(const struct pool *pool, struct paged_slice *slice, const char **run);

/* Returns the end of the copy. */
char *paged_slice_copy(const struct pool *pool, struct paged_slice slice, char *to);
/* As memcmp() would, a prefix coming first. */
int paged_slice_compare(const struct pool *pool, struct paged_slice a, struct paged_slice b);
uint32_t paged_slice_hash(const struct pool *pool, struct paged_slice slice, uint64_t seed);
