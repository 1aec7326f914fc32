/* An open collection. It is public only so that it can live on the caller's stack. */
#pragma once

#include "store/collection/paged_slice.h"
#include "store/types.h"

#define PACKED_BYTES 8192
#define JOURNAL_KEYS 16

struct tree_root {
    uint32_t page, height, count;
};

/* The value of the entry of a large collection. */
struct tree_collection {
    struct store_extent extent;
    struct tree_root by_key;   /* in the order of the keys' hashes; not for a list */
    struct tree_root by_order; /* for a list or a sorted set */
    uint64_t bytes;
};

/* Returns false to stop. It must not change the collection that is being visited. */
typedef bool element_fn(void *context, const struct element *element);

enum list_end { LIST_FRONT, LIST_BACK };

struct journal_key {
    const char *data;
    size_t len;
};

struct collection {
    struct store_session *session;
    struct store_key key;
    struct store_attrs attrs;
    const struct collection_kind *kind;
    size_t count, bytes, limit; /* the bytes of its elements, however they are kept */

    enum { FORM_PACKED, FORM_NEW_TREE, FORM_STORED_TREE } form;
    struct tree_collection trees;
    uint32_t ref; /* the entry of a stored tree */

    /* The packed records: in the store until they are changed, then in `copy`. */
    const char *packed;
    char *copy;
    size_t packed_len, copy_capacity;

    /* What was added to a stored tree, whose old elements go only at the commit. */
    struct journal_key *journal;
    size_t journal_len, journal_capacity;
    size_t replaced, pushed[2];

    struct journal_key own_journal[JOURNAL_KEYS];
    char own_copy[PACKED_BYTES];
};
