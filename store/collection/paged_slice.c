#include "store/collection/paged_slice.h"

#include <string.h>

#include "store/memory/pool.h"
#include "store/shard/hash.h"

#define HASH_BLOCK PAGE_BYTES

size_t paged_slice_next(const struct pool *pool, struct paged_slice *slice, const char **run)
{
    size_t len = slice->len;

    for (; slice->paged > PAGE_BYTES && slice->skip >= PAGE_BYTES;
         slice->skip -= (uint32_t)PAGE_BYTES) {
        slice->page = pool->pages[slice->page].next;
        slice->paged -= (uint32_t)PAGE_BYTES;
    }
    if (slice->skip < slice->paged) {
        *run = page_address(pool, slice->page) + slice->skip;
        len = MIN(len, MIN(slice->paged, PAGE_BYTES) - slice->skip);
    } else {
        *run = slice->rest + (slice->skip - slice->paged);
    }
    slice->skip += (uint32_t)len;
    slice->len -= len;
    return len;
}

char *paged_slice_copy(const struct pool *pool, struct paged_slice slice, char *to)
{
    while (slice.len) {
        const char *run;
        size_t len = paged_slice_next(pool, &slice, &run);

        to = mempcpy(to, run, len);
    }
    return to;
}

int paged_slice_compare(const struct pool *pool, struct paged_slice a, struct paged_slice b)
{
    int by_length = (a.len > b.len) - (a.len < b.len), order = 0;
    const char *run_a = NULL, *run_b = NULL;
    size_t len_a = 0, len_b = 0;

    while (!order && (len_a || a.len) && (len_b || b.len)) {
        if (!len_a)
            len_a = paged_slice_next(pool, &a, &run_a);
        if (!len_b)
            len_b = paged_slice_next(pool, &b, &run_b);

        size_t len = MIN(len_a, len_b);

        order = memcmp(run_a, run_b, len);
        run_a += len, len_a -= len;
        run_b += len, len_b -= len;
    }
    return order ? order : by_length;
}

/* A key starts its record's payload, so its runs start at whole blocks wherever it lies. */
uint32_t paged_slice_hash(const struct pool *pool, struct paged_slice slice, uint64_t seed)
{
    uint64_t hash = slice.len ? seed : hash_bytes("", 0, seed);

    while (slice.len) {
        const char *run;

        for (size_t len = paged_slice_next(pool, &slice, &run), done = 0; done < len;
             done += HASH_BLOCK)
            hash = hash_bytes(run + done, MIN(len - done, HASH_BLOCK), hash);
    }
    return hash_position(hash);
}
