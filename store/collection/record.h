/* How an element is encoded in a leaf of a tree. Each part is present only if the format has it:
 *
 *     | order | key length | deadline | value length | reference | first page | key and value |
 *
 * The lengths are varints. The lowest bit of the value's length says that the record has a
 * reference instead of its bytes. That is two more varints: its position in the value log, and its
 * compressed length with its dictionary, or 0. A record takes at most half of a
 * leaf: the start of a larger key and value goes to overflow pages.
 *
 * Only a field that has had a deadline pays for one. It follows a byte that no value's length can
 * be: that of an empty value with a reference. */
#pragma once

#include <string.h>

#include "store/collection/paged_slice.h"

#define RECORD_MAX_INLINE 8128 /* bytes of key and value in a leaf */
#define RECORD_MAX_HEADER 40
#define HASH_BYTES 4 /* an order of this size is the hash of the record's key */

struct record_format {
    uint8_t order_bytes; /* 0, HASH_BYTES or 8 */
    bool has_key, has_value;
};

/* What differs between the four types of collection. */
struct collection_kind {
    bool has_keys; /* which are unique; a large collection then has a tree by_key */
    bool has_values;
    bool is_sorted; /* by order; a large collection then has a tree by_order, as a list does */
    struct record_format by_key, by_order;
    size_t min_logged; /* the shortest value that goes to the value log */
};

/* What an element counts toward its collection's limit on bytes, in either form. */
static inline size_t element_bytes(const struct collection_kind *kind,
                                   const struct element *element)
{
    return element->key.len + element->value.len + (kind->is_sorted ? sizeof element->order : 0) +
           2;
}

/* The bytes that a record takes in its leaf, and its number of overflow pages. */
size_t record_size(const struct record_format *format, const struct element *record);
size_t record_pages(const struct element *record);

/* `page` is the first of record_pages() consecutive pages of a chain. */
void record_write(const struct pool *pool, const struct record_format *format,
                  const struct element *record, uint32_t page, char *to);
/* Overwrites a record's key or value with as many other bytes. */
void record_overwrite(const struct pool *pool, struct paged_slice to, struct paged_slice from);
/* Where a record has its deadline, or NULL if it has no room for one. */
char *record_deadline(const struct record_format *format, char *record);
/* Returns the record's size. The caller gives a logged value the root of its log. */
size_t record_read(const struct record_format *format, const char *from, struct element *record);

static inline uint64_t record_order(const struct record_format *format, const char *record)
{
    uint64_t order = 0;
    uint32_t hash;

    if (format->order_bytes == sizeof hash)
        order = *(uint32_t *)memcpy(&hash, record, sizeof hash);
    else if (format->order_bytes)
        memcpy(&order, record, sizeof order);
    return order;
}
