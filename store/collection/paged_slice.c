#include "store/collection/paged_slice.h"

#include <string.h>

#include "store/collection/value_log.h"
#include "store/shard/entry.h"

#define HASH_BLOCK 4096

size_t paged_slice_next(const struct pool *pool, struct paged_slice *slice, const char **run)
{
    size_t len = slice->len;

    for (; slice->paged > PAGE_BYTES && slice->skip >= PAGE_BYTES && !slice->is_logged;
         slice->skip -= (uint32_t)PAGE_BYTES) {
        slice->page = pool->pages[slice->page].next;
        slice->paged -= (uint32_t)PAGE_BYTES;
    }
    if (slice->ref) {
        struct entry entry = entry_at(pool, slice->ref);

        len = entry_run(pool, &entry, slice->skip, len, run);
    } else if (slice->is_logged) {
        size_t available = value_log_run(pool, slice, run);

        len = MIN(len, available);
    } else if (slice->skip < slice->paged) {
        *run = page_address(pool, slice->page) + slice->skip;
        len = MIN(len, MIN(slice->paged, PAGE_BYTES) - slice->skip);
    } else {
        *run = slice->rest + (slice->skip - slice->paged);
    }
    slice->skip += (uint32_t)len;
    slice->len -= len;
    return len;
}

char *paged_slice_copy_runs(const struct pool *pool, struct paged_slice slice, char *to)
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

    if (LIKELY(paged_slice_is_contiguous(a) && paged_slice_is_contiguous(b)) && a.len && b.len) {
        order = memcmp(a.rest + a.skip, b.rest + b.skip, MIN(a.len, b.len));
        return order ? order : by_length;
    }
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

OUT_OF_LINE static uint64_t hash_in_blocks(const struct pool *pool, struct paged_slice slice,
                                           uint64_t hash)
{
    char block[HASH_BLOCK];
    size_t left = slice.len;

    do {
        slice.len = MIN(left, sizeof block);
        left -= slice.len;
        paged_slice_copy(pool, slice, block);
        hash = hash_bytes(block, slice.len, hash);
        slice.skip += (uint32_t)slice.len;
    } while (left);
    return hash;
}

uint32_t paged_slice_hash(const struct pool *pool, struct paged_slice slice, uint64_t seed)
{
    bool is_one_block = paged_slice_is_contiguous(slice) && slice.len && slice.len <= HASH_BLOCK;

    return hash_position(is_one_block ? hash_bytes(slice.rest + slice.skip, slice.len, seed)
                                      : hash_in_blocks(pool, slice, seed));
}
