/* Elements, and slices of bytes that may not be contiguous. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct pool;

/* `len` bytes from offset `skip` of a source. The source is the value of entry `ref`, if that is
 * set. Otherwise it is `paged` bytes in the chain of pages from `page` on, followed by `rest`. */
struct paged_slice {
    const char *rest;
    size_t len;
    uint32_t page, paged, skip, ref;
};

struct element {
    struct paged_slice key, value;
    uint64_t order;
};

static inline struct paged_slice paged_slice_of(const void *bytes, size_t len)
{
    return (struct paged_slice){.rest = bytes, .len = len};
}

static inline bool paged_slice_is_contiguous(struct paged_slice slice)
{
    return !(slice.paged | slice.ref);
}

/* Removes the first contiguous run from a slice that is not empty, and returns its length. The run
 * is valid only until the next allocation, which may move an entry's pieces. */
size_t paged_slice_next(const struct pool *pool, struct paged_slice *slice, const char **run);
/* Returns the end of the copy. */
char *paged_slice_copy(const struct pool *pool, struct paged_slice slice, char *to);
/* Compares like memcmp(); a prefix is less than the longer slice. */
int paged_slice_compare(const struct pool *pool, struct paged_slice a, struct paged_slice b);
/* Depends only on the bytes, and not on where they are stored. */
uint32_t paged_slice_hash(const struct pool *pool, struct paged_slice slice, uint64_t seed);
