/* Elements in replies. */
#pragma once

#include "server/commands/collections/access.h"

/* What is shown of each element, and how. */
enum show {
    SHOW_KEY = 1 << 0,
    SHOW_VALUE = 1 << 1,
    SHOW_SCORE = 1 << 2,
    SHOW_PAIRED = 1 << 3,   /* in RESP3, a member and its score are an array of their own */
    SHOW_BACKWARD = 1 << 4, /* the last comes first */
};

void show_text(struct call *call, const struct collection *collection, struct text text);

/* The elements with no header, and as an array. */
void show_span(struct call *call, const struct collection *collection, struct span span,
               unsigned show);
void show_array(struct call *call, const struct collection *collection, struct span span,
                unsigned show);

static inline struct span span_of_all(const struct collection *collection)
{
    return (struct span){0, collection_count(collection)};
}

/* The whole of HSCAN, SSCAN or ZSCAN. */
void scan_elements(struct call *call, enum store_type type, unsigned show);

#define SCAN_USAGE "key cursor [MATCH pattern] [COUNT count]"
