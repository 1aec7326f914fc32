/* How an element is written, in a packed entry or in a leaf of a tree. Each part is there only if
 * the format has it:
 *
 *     | order | key length | value length | first page | key and value |
 *
 * The lengths are varints. In a leaf a record takes at most half a page: the front of a larger one
 * goes to pages of its own. */
#pragma once

#include <stdbool.h>

#include "store/collection/paged_slice.h"

#define RECORD_MAX_INLINE 8128 /* bytes of key and value in a leaf */

struct record_format {
    uint8_t order_bytes;
    bool has_key, has_value;
    bool overflows;
};

/* The bytes that it takes, not counting pages of its own. */
size_t record_size(const struct record_format *format, const struct element *record);
size_t record_pages(const struct record_format *format, const struct element *record);

/* `page` is the first of record_pages() that follow each other in a chain. */
void record_write(const struct pool *pool, const struct record_format *format,
                  const struct element *record, uint32_t page, char *to);
/* Returns its size. */
size_t record_read(const struct record_format *format, const char *from, struct element *record);

/* What sets the four types apart. */

struct collection_kind {
    bool has_keys;  /* unique ones; a large collection then has a tree by_key */
    bool is_sorted; /* by order; it then has a tree by_order, as a list does too */
    struct record_format packed, by_key, by_order;
};

/* What an element counts toward the collection's limit. */
static inline size_t element_bytes(const struct collection_kind *kind,
                                   const struct element *element)
{
    return element->key.len + element->value.len + (kind->is_sorted ? sizeof element->order : 0) +
           2;
}
