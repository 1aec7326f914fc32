/* Writing elements in replies. If a reply does not fit, these functions leave the output failed. */
#pragma once

#include "server/commands/collections/access.h"

/* Which parts of each element a reply has, and how they are arranged. */
enum element_parts {
    WITH_KEY = 1 << 0,
    WITH_VALUE = 1 << 1,
    WITH_SCORE = 1 << 2,
    IN_PAIRS = 1 << 3,        /* in RESP3, each element is an array of two */
    ALWAYS_IN_PAIRS = 1 << 4, /* in RESP2 too */
    REVERSED = 1 << 5,        /* the highest rank comes first */
};

/* Writes a key or a value as a bulk string. Returns the copy in the reply, or NULL. */
const char *reply_element_bytes(struct call *call, struct paged_slice slice);

/* Writes the header of an array of `count` elements. */
void reply_elements_header(struct call *call, size_t count, unsigned parts);

/* Writes elements without a header. Once the reply is large, the rest is measured first. */
void reply_elements(struct call *call, struct elements elements, unsigned parts);
/* Write a range of elements without a header, and as an array. */
void reply_range(struct call *call, const struct collection *collection, struct rank_range range,
                 unsigned parts);
void reply_range_array(struct call *call, const struct collection *collection,
                       struct rank_range range, unsigned parts);
