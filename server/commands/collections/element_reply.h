/* Elements in replies. */
#pragma once

#include "server/commands/collections/access.h"

/* What is shown of each element, and how. */
enum element_parts {
    WITH_KEY = 1 << 0,
    WITH_VALUE = 1 << 1,
    WITH_SCORE = 1 << 2,
    IN_PAIRS = 1 << 3, /* in RESP3, a member and its score are an array of their own */
    REVERSED = 1 << 4, /* the last comes first */
};

void reply_element_bytes(struct call *call, const struct collection *collection,
                         struct paged_slice slice);

/* The elements with no header, and as an array. */
void reply_range(struct call *call, const struct collection *collection, struct rank_range ranks,
                 unsigned parts);
void reply_range_array(struct call *call, const struct collection *collection,
                       struct rank_range ranks, unsigned parts);

static inline struct rank_range range_of_all(const struct collection *collection)
{
    return (struct rank_range){0, collection_count(collection)};
}

/* The whole of HSCAN, SSCAN or ZSCAN. */
void scan_elements(struct call *call, enum store_type type, unsigned parts);

#define SCAN_USAGE "key cursor [MATCH pattern] [COUNT count]"
