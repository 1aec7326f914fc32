/* What sets the four types apart. */
#pragma once

#include "store/collection/record.h"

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
