/* Elements, and their bytes, which may lie partly in whole pages. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct pool;

/* It is `len` bytes from `skip` on, of: `paged` bytes in the pages from `page` on, and then `rest`.
 */
struct text {
    const char *rest;
    size_t len;
    uint32_t page, paged, skip;
};

struct element {
    struct text key, value;
    uint64_t order;
};

static inline struct text text_of(const void *bytes, size_t len)
{
    return (struct text){.rest = bytes, .len = len};
}

/* Takes the first contiguous run off a text that is not empty. Returns its length. */
size_t text_next(const struct pool *pool, struct text *text, const char **run);

/* Returns the end of the copy. */
char *text_copy(const struct pool *pool, struct text text, char *to);
/* As memcmp() would, a prefix coming first. */
int text_compare(const struct pool *pool, struct text a, struct text b);
uint32_t text_hash(const struct pool *pool, struct text text, uint64_t seed);
