/* A leaf of a tree: one page of records. The records are at the end of the page, unordered, and
 * the array at its start has their offsets in order.
 *
 *     | count, top, live | offsets ->        <- records, and holes where some were removed |
 */
#pragma once

#include "store/collection/record.h"
#include "store/memory/pool.h"

struct leaf {
    uint16_t count;
    uint16_t top;  /* where the records start */
    uint16_t live; /* bytes of records and of their offsets */
    uint16_t offsets[];
};

#define LEAF_CAPACITY (PAGE_BYTES - sizeof(struct leaf))

void leaf_init(struct leaf *leaf);

/* Returns the record's size. */
static inline size_t leaf_read(const struct leaf *leaf, const struct record_format *format,
                               size_t at, struct element *record)
{
    return record_read(format, (const char *)leaf + leaf->offsets[at], record);
}

static inline uint64_t leaf_order(const struct leaf *leaf, const struct record_format *format,
                                  size_t at)
{
    return record_order(format, (const char *)leaf + leaf->offsets[at]);
}

/* The unused bytes between the offsets and the records. */
size_t leaf_gap(const struct leaf *leaf);
/* True if a record can be added without moving the others. */
bool leaf_fits_as_is(const struct leaf *leaf, size_t size);
/* False if the leaf should be split instead. */
bool leaf_has_room(const struct leaf *leaf, size_t size);
/* Inserts space for a record of `size` bytes, which the caller writes. The leaf must have room. */
char *leaf_open(struct leaf *leaf, const struct record_format *format, size_t at, size_t size);
/* Removes `count` records, whose sizes add up to `size`. */
void leaf_remove(struct leaf *leaf, size_t at, size_t count, size_t size);

/* How many records to keep on the left, counting a new one of `size` bytes at `at`. */
size_t leaf_middle(const struct leaf *leaf, const struct record_format *format, size_t at,
                   size_t size);
/* How many of the first records fit into `*room` bytes of another leaf. Leaves what remains. */
size_t leaf_count_within(const struct leaf *leaf, const struct record_format *format, size_t *room);
/* Moves the records from `first` up to `end` to position `to_at` of another leaf. */
void leaf_move(struct leaf *from, size_t first, size_t end, struct leaf *to, size_t to_at,
               const struct record_format *format);
