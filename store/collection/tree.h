/* A B+tree of records in the pages of an extent, sorted by order and then by key.
 *
 * Each branch counts the records below it, so a record can be found by its rank, and a list is just
 * a tree that is never searched. Branches hold no keys, only the order of their first record; a tie
 * is settled by looking at that record. So they are all one size, however long the keys.
 * Equal records may stand side by side. */
#pragma once

#include "store/collection/handle.h"
#include "store/collection/record.h"
#include "store/memory/pool.h"

struct tree {
    struct tree_root *root;
    struct store_extent *extent;
    const struct record_format *format;
    struct reservation *reservation;
    struct store_session *journal; /* if the pages are shared with its journal; otherwise NULL */
    bool is_dense; /* it grows only at its end, so its leaves are merged whenever they can be */
    bool shares_leaves; /* a full leaf fills a neighbour, rather than split at once */
};

struct tree tree_of(const struct collection *collection, const struct tree_root *root,
                    const struct record_format *format);
/* Reserves `bytes` for new pages, and what the journal needs for a change of `pages` pages. A
 * removal may cut a run of overflow pages for each of its `records`. It may evict. */
bool tree_reserve(struct collection *collection, size_t bytes, size_t pages, size_t records);

/* The position before the first record that is not less than this order and key. */
void tree_seek(const struct tree *tree, uint64_t order, struct paged_slice key, struct path *path);
/* The position before the record of this rank, or the end. */
void tree_seek_rank(const struct tree *tree, size_t rank, struct path *path);
size_t tree_rank(const struct tree *tree, const struct path *path);

/* Reads the record after a position, and moves the path onto it. False at the end. */
bool tree_read(const struct tree *tree, struct path *path, struct element *record);

/* After tree_read(): passes that record. */
static inline void tree_advance(struct path *path)
{
    path->steps[0].at++;
}

/* The bytes that tree_insert() takes from the reservation. With those it cannot fail. */
size_t tree_insert_cost(const struct tree *tree, const struct path *path,
                        const struct element *record);
void tree_insert(const struct tree *tree, const struct path *path, const struct element *record);
/* After tree_read(): true if `record` has the size of that one, and neither has overflow pages. */
bool tree_may_overwrite(const struct tree *tree, const struct path *path,
                        const struct element *record);
/* If so, puts it in the place of that one, whose order and key it must have. */
void tree_overwrite(const struct tree *tree, const struct path *path, const struct element *record);
/* After tree_read(): removes `count` records, which must be in that record's leaf. Returns the
 * bytes of their keys and values. Only the journal needs memory for this. */
size_t tree_remove(const struct tree *tree, const struct path *path, size_t count);
/* After tree_read(): overwrites that record's deadline. False if it has no room for one. */
bool tree_set_deadline(const struct tree *tree, const struct path *path, msec_t deadline);
/* The bytes that the leaf of a position can take without moving any record. */
size_t tree_room_in_leaf(const struct tree *tree, const struct path *path);
/* After tree_read(): how many records its leaf has from that one on. */
size_t tree_left_in_leaf(const struct tree *tree, const struct path *path);

/* The most pages that one insert or removal changes: a path, and one or two neighbouring leaves. */
static inline size_t tree_changed_pages(const struct tree *tree)
{
    return tree->root->height + 1 + tree->is_dense;
}
