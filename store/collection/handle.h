/* An open collection. The struct is public only so that it can live on the caller's stack. */
#pragma once

#include "store/collection/paged_slice.h"
#include "store/types.h"

#define PACKED_BUFFER_BYTES 10240

/* A collection stops growing once it has reached both limits. */
struct collection_limits {
    size_t bytes;      /* of its elements; see element_bytes() */
    size_t tree_bytes; /* of its trees' pages */
};

#define COLLECTION_UNLIMITED ((struct collection_limits){SIZE_MAX, SIZE_MAX})

struct tree_root {
    uint32_t page, height, count;
};

#define TREE_MAX_HEIGHT 6

/* A position in a tree, from the leaf (step 0) up to the root. Any change invalidates it. */
struct path {
    struct {
        uint32_t page, at;
    } steps[TREE_MAX_HEIGHT];
};

/* The value of a large collection's entry. */
struct tree_collection {
    struct store_extent extent;
    struct compressed_elements compressed;
    struct tree_root by_key;   /* in the order of the keys' hashes; not for a list */
    struct tree_root by_order; /* for a list, a sorted set, or a hash's deadlines */
    struct tree_root log;      /* for a hash or a list; see value_log.h */
    uint64_t log_end;          /* the position of the next value */
    uint64_t bytes;
    uint32_t unvisited; /* the ranks that a pass has yet to compress; see compressing.h */
    bool has_untried;   /* values were added plain since it began */
};

#define PACKED_MAX_ELEMENTS 256

/* A hash table of a small collection's keys, for a caller that looks up many. */
struct packed_index {
    uint16_t first[PACKED_MAX_ELEMENTS]; /* for each hash; a rank plus one, or 0 */
    struct {
        uint16_t next, offset;
    } by_rank[PACKED_MAX_ELEMENTS];
};

/* The handle's copy of a small collection. See packed.h. */
struct packed_copy {
    char *data; /* in the handle's buffer, or from the heap */
    size_t size, capacity;
    size_t stored_size; /* of the entry's value */
    bool has_payload;   /* false if only the directory was copied */
    bool is_changed;
    bool is_compressed; /* the entry is, so it cannot be changed in place */
    bool is_outline;    /* see outline.h */
    uint8_t key_width, value_width, row_bytes;
    bool has_deadlines;
    bool has_index; /* the handle's is up to date */
    uint32_t puts;  /* since it was opened */
    msec_t deadline_base;
};

/* An element's rank in a small collection, and the offset of its key in the payload. */
struct packed_position {
    size_t rank, offset;
};

/* The result of a search by key, which a put can use instead of searching again. */
struct lookup {
    bool is_found;
    bool is_expired;        /* it is not found, but has yet to be removed */
    struct element element; /* in either case */

    /* Where it is, or would go: in a small collection, or in the tree by_key of a large one. */
    struct packed_position position;
    struct path path;
    uint32_t hash;
};

/* Returns false to stop. It must not change the collection that is being visited. */
typedef bool element_fn(void *context, const struct element *element);

enum list_end { LIST_FRONT, LIST_BACK };

/* The elements whose keys have a hash from `start` up to `end`. */
struct hash_range {
    uint64_t start, end;
};

/* One call of a scan ends when it has visited either this many elements, or their bytes. */
struct scan_limits {
    size_t count, bytes;
};

struct collection {
    struct store_session *session;
    struct store_key key; /* NULL data in a temporary collection */
    struct store_attrs attrs;
    const struct collection_kind *kind;
    size_t count, bytes;
    size_t expired; /* the fields in `count` that are hidden until they are removed */
    struct collection_limits limits;

    enum {
        FORM_PACKED,
        FORM_NEW_TREE,    /* the handle owns the pages */
        FORM_STORED_TREE, /* the entry owns them */
    } form;
    uint32_t ref; /* the entry, or 0 if the key is missing or the collection was started */
    struct packed_copy packed;
    struct tree_collection trees;
    bool is_changed;         /* of a stored tree */
    bool has_reported_edits; /* which no commit has completed */
    bool shares_pages;       /* with the journal of an undoable operation */
    size_t unlocked_bytes;   /* of the values that were added plain for lack of the shard's lock */
    size_t longest_added;    /* of the elements, since it was opened */

    /* These two are not cleared when it is opened. */
    struct packed_index index;
    char buffer[PACKED_BUFFER_BYTES];
};
