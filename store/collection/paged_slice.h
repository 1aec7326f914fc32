/* Elements, and slices of bytes that may not be contiguous. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "store/util/macros.h"

struct pool;

/* `len` bytes from offset `skip` of a source. The source is the value of entry `ref`, if that is
 * set. If it `is_logged`, it is `paged` bytes at `position` of the value log (value_log.h) whose
 * root is `page`. Otherwise it is `paged` bytes in the chain of pages from `page` on, followed by
 * `rest`.
 *
 * A value may be compressed. `len` is then its plain length, and the functions below need
 * paged_slice_stored(). Those of collection.h take either. */
struct paged_slice {
    union {
        const char *rest;
        uint64_t position;
    };
    size_t len;
    uint32_t page, paged, skip, ref;
    uint32_t stored_len; /* 0 unless it is compressed */
    uint8_t dictionary;
    uint8_t height; /* of the log */
    bool is_logged;
    bool is_reference; /* a record has, or is to get, the position instead of the bytes */
};

struct element {
    struct paged_slice key, value;
    uint64_t order;
    int64_t deadline; /* of a hash's field, up to LAST_FIELD_DEADLINE; or NO_DEADLINE */
};

/* For loops. GCC clears a whole element with `rep stos`, which takes longer than reading one. */
static inline void element_clear(struct element *element)
{
    element->key = element->value = (struct paged_slice){0};
    element->order = element->deadline = 0;
}

static inline struct paged_slice paged_slice_of(const void *bytes, size_t len)
{
    return (struct paged_slice){.rest = bytes, .len = len};
}

static inline struct paged_slice paged_slice_compressed(const void *bytes, size_t stored_len,
                                                        size_t plain_len, unsigned dictionary)
{
    return (struct paged_slice){.rest = bytes,
                                .len = plain_len,
                                .stored_len = (uint32_t)stored_len,
                                .dictionary = (uint8_t)dictionary};
}

/* The bytes as they are stored, compressed or not. */
static inline struct paged_slice paged_slice_stored(struct paged_slice slice)
{
    slice.len = slice.stored_len ? slice.stored_len : slice.len;
    slice.stored_len = 0;
    return slice;
}

static inline struct paged_slice paged_slice_part(struct paged_slice slice, size_t offset,
                                                  size_t len)
{
    slice.skip += (uint32_t)offset;
    slice.len = len;
    return slice;
}

static inline bool paged_slice_is_contiguous(struct paged_slice slice)
{
    return !(slice.paged | slice.ref);
}

/* Removes the first contiguous run from a slice that is not empty, and returns its length. The run
 * is valid only until the next allocation, which may move an entry's pieces. */
size_t paged_slice_next(const struct pool *pool, struct paged_slice *slice, const char **run);
char *paged_slice_copy_runs(const struct pool *pool, struct paged_slice slice, char *to);

/* Returns the end of the copy. */
static inline char *paged_slice_copy(const struct pool *pool, struct paged_slice slice, char *to)
{
    if (UNLIKELY(!paged_slice_is_contiguous(slice)))
        return paged_slice_copy_runs(pool, slice, to);
    return slice.len ? mempcpy(to, slice.rest + slice.skip, slice.len) : to;
}

/* Compares like memcmp(); a prefix is less than the longer slice. */
int paged_slice_compare(const struct pool *pool, struct paged_slice a, struct paged_slice b);
/* Depends only on the bytes, and not on where they are stored. */
uint32_t paged_slice_hash(const struct pool *pool, struct paged_slice slice, uint64_t seed);
