#include "store/collection/text.h"

#include <string.h>

#include "store/memory/pool.h"
#include "store/shard/hash.h"

#define HASH_BLOCK PAGE_BYTES

size_t text_next(const struct pool *pool, struct text *text, const char **run)
{
    size_t len = text->len;

    for (; text->paged > PAGE_BYTES && text->skip >= PAGE_BYTES;
         text->skip -= (uint32_t)PAGE_BYTES) {
        text->page = pool->pages[text->page].next;
        text->paged -= (uint32_t)PAGE_BYTES;
    }
    if (text->skip < text->paged) {
        *run = page_address(pool, text->page) + text->skip;
        len = MIN(len, MIN(text->paged, PAGE_BYTES) - text->skip);
    } else {
        *run = text->rest + (text->skip - text->paged);
    }
    text->skip += (uint32_t)len;
    text->len -= len;
    return len;
}

char *text_copy(const struct pool *pool, struct text text, char *to)
{
    while (text.len) {
        const char *run;
        size_t len = text_next(pool, &text, &run);

        to = mempcpy(to, run, len);
    }
    return to;
}

int text_compare(const struct pool *pool, struct text a, struct text b)
{
    int by_length = (a.len > b.len) - (a.len < b.len), order = 0;
    const char *run_a = NULL, *run_b = NULL;
    size_t len_a = 0, len_b = 0;

    while (!order && (len_a || a.len) && (len_b || b.len)) {
        if (!len_a)
            len_a = text_next(pool, &a, &run_a);
        if (!len_b)
            len_b = text_next(pool, &b, &run_b);

        size_t len = MIN(len_a, len_b);

        order = memcmp(run_a, run_b, len);
        run_a += len, len_a -= len;
        run_b += len, len_b -= len;
    }
    return order ? order : by_length;
}

/* A key starts its record's payload, so its runs start at whole blocks wherever it lies. */
uint32_t text_hash(const struct pool *pool, struct text text, uint64_t seed)
{
    uint64_t hash = text.len ? seed : hash_bytes("", 0, seed);

    while (text.len) {
        const char *run;

        for (size_t len = text_next(pool, &text, &run), done = 0; done < len; done += HASH_BLOCK)
            hash = hash_bytes(run + done, MIN(len - done, HASH_BLOCK), hash);
    }
    return hash_position(hash);
}
