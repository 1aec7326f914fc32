#include "store/collection/tree.h"

#include <string.h>

#include "store/collection/leaf.h"
#include "store/core/floor.h"
#include "store/core/reclaim.h"
#include "store/journal/journal.h"
#include "store/util/invariant.h"

#define MAX_GUESSES 8

struct branch {
    uint64_t order; /* of its first record */
    page_t child;
    uint32_t records;
};

#define MAX_BRANCHES (PAGE_BYTES / sizeof(struct branch) - 1)

struct inner_node {
    size_t count;
    struct branch branches[MAX_BRANCHES];
};

struct tree tree_of(const struct collection *collection, const struct tree_root *root,
                    const struct record_format *format)
{
    return (struct tree){
        .root = (struct tree_root *)root,
        .extent = (struct store_extent *)&collection->trees.extent,
        .format = format,
        .reservation = &collection->session->op.reservation,
        .journal = collection->shares_pages ? collection->session : NULL,
    };
}

bool tree_reserve(struct collection *collection, size_t bytes, size_t pages, size_t records)
{
    struct store_session *session = collection->session;

    if (bytes &&
        !reclaim_or_pause(session, bytes, collection->key.data ? floor_for_keys(session) : 0))
        return journal_fail(session);
    return LIKELY(!collection->shares_pages) ||
           journal_reserve_pages(session, pages, 2 * (pages + records), bytes);
}

static struct leaf *leaf_at(const struct tree *tree, page_t page)
{
    return (struct leaf *)page_address(tree->reservation->pool, page);
}

static struct inner_node *inner_at(const struct tree *tree, page_t page)
{
    return (struct inner_node *)page_address(tree->reservation->pool, page);
}

static struct branch *branch_on(const struct tree *tree, const struct path *path, size_t level)
{
    return &inner_at(tree, path->steps[level].page)->branches[path->steps[level].at];
}

static char *record_on(const struct tree *tree, const struct path *path)
{
    struct leaf *leaf = leaf_at(tree, path->steps[0].page);

    return (char *)leaf + leaf->offsets[path->steps[0].at];
}

static size_t node_count(const struct tree *tree, page_t page, size_t level)
{
    return level ? inner_at(tree, page)->count : leaf_at(tree, page)->count;
}

/* What a search looks for. */
struct target {
    uint64_t order;
    struct paged_slice key;
};

/* Settles a tie of orders, for a record of a leaf, or for the first record below a branch. */
OUT_OF_LINE static bool key_precedes(const struct tree *tree, page_t page, size_t level, size_t at,
                                     const struct target *target)
{
    struct element record;

    if (!target->key.len)
        return false;
    for (; level; level--, at = 0)
        page = inner_at(tree, page)->branches[at].child;
    leaf_read(leaf_at(tree, page), tree->format, at, &record);
    return paged_slice_compare(tree->reservation->pool, record.key, target->key) < 0;
}

/* The last branch whose first record is less than the target, or else the first branch. */
static size_t search_inner(const struct tree *tree, page_t page, size_t level,
                           const struct target *target)
{
    const struct inner_node *inner = inner_at(tree, page);
    size_t low = 0;

    for (size_t left = inner->count; left > 1; left -= left / 2) {
        size_t middle = low + left / 2;
        uint64_t found = inner->branches[middle].order;

        if (UNLIKELY(found == target->order) && key_precedes(tree, page, level, middle, target))
            low = middle;
        low = found < target->order ? middle : low;
    }
    return low;
}

/* The records from `low` up to `high` of a leaf, among which a search continues. */
struct bounds {
    int64_t low, high;
};

/* Narrows the bounds by the record at `at`, and returns its order. */
static inline uint64_t probe(const struct tree *tree, page_t page, int64_t at,
                             const struct target *target, struct bounds *bounds)
{
    uint64_t found = leaf_order(leaf_at(tree, page), tree->format, (size_t)at);

    if (UNLIKELY(found == target->order) && key_precedes(tree, page, 0, (size_t)at, target)) {
        bounds->low = at + 1;
    } else {
        bounds->low = found < target->order ? at + 1 : bounds->low;
        bounds->high = found < target->order ? bounds->high : at;
    }
    return found;
}

/* Hashes are spread evenly, so the distance between two tells about how many records lie between
 * them. A few guesses from that usually end the search. */
static struct bounds guess_by_hash(const struct tree *tree, page_t page,
                                   const struct target *target)
{
    const struct leaf *leaf = leaf_at(tree, page);
    struct bounds bounds = {0, leaf->count};
    int64_t at = 0, found = (int64_t)leaf_order(leaf, tree->format, 0);
    int64_t span = (int64_t)leaf_order(leaf, tree->format, leaf->count - 1U) - found + 1;
    int64_t density = ((int64_t)leaf->count << 32) / MAX(span, leaf->count); /* times 2^32 */

    for (int guesses = 0; guesses < MAX_GUESSES && bounds.low < bounds.high; guesses++) {
        at += ((uint32_t)target->order - found) / 2 * density >> 31; /* halved, to fit 64 bits */
        at = CLAMP(at, bounds.low, bounds.high - 1);
        found = (int64_t)probe(tree, page, at, target, &bounds);
    }
    return bounds;
}

/* The first record that is not less than the target. In a large tree each step would miss the cache
 * twice, so the offsets are prefetched, and both records that the next step may read. */
static size_t search_leaf(const struct tree *tree, page_t page, const struct target *target)
{
    const struct leaf *leaf = leaf_at(tree, page);
    struct bounds bounds = {0, leaf->count};

    for (size_t at = 0; at < leaf->count; at += CACHE_LINE / sizeof *leaf->offsets)
        prefetch(&leaf->offsets[at]);
    if (tree->format->order_bytes == HASH_BYTES)
        bounds = guess_by_hash(tree, page, target);
    while (bounds.low < bounds.high) {
        int64_t middle = (bounds.low + bounds.high) >> 1;

        prefetch((const char *)leaf + leaf->offsets[(bounds.low + middle) >> 1]);
        prefetch((const char *)leaf + leaf->offsets[(middle + bounds.high) >> 1]);
        probe(tree, page, middle, target, &bounds);
    }
    return (size_t)bounds.low;
}

void tree_seek(const struct tree *tree, uint64_t order, struct paged_slice key, struct path *path)
{
    struct target target = {order, key};
    page_t page = tree->root->page;

    *path = (struct path){0};
    for (size_t level = tree->root->height; level--;) {
        path->steps[level].page = page;
        path->steps[level].at = (uint32_t)(level ? search_inner(tree, page, level, &target)
                                                 : search_leaf(tree, page, &target));
        if (level)
            page = branch_on(tree, path, level)->child;
    }
}

/* Finds the branch that holds `*rank`, among a node's `records`, from the nearer end. Leaves the
 * rank within that branch. */
static size_t branch_by_rank(const struct inner_node *inner, size_t records, size_t *rank)
{
    size_t at = 0;

    if (*rank <= records / 2) {
        for (; at + 1 < inner->count && *rank >= inner->branches[at].records; at++)
            *rank -= inner->branches[at].records;
        return at;
    }
    for (at = inner->count; records > *rank || at == inner->count;)
        records -= inner->branches[--at].records;
    *rank -= records;
    return at;
}

void tree_seek_rank(const struct tree *tree, size_t rank, struct path *path)
{
    struct branch branch = {.child = tree->root->page, .records = tree->root->count};

    *path = (struct path){0};
    for (size_t level = tree->root->height; level > 1;) {
        const struct inner_node *inner = inner_at(tree, branch.child);

        path->steps[--level].page = branch.child;
        path->steps[level].at = (uint32_t)branch_by_rank(inner, branch.records, &rank);
        branch = inner->branches[path->steps[level].at];
    }
    path->steps[0].page = branch.child;
    path->steps[0].at = (uint32_t)rank;
}

static size_t records_before(const struct inner_node *inner, size_t at)
{
    size_t records = 0;

    while (at--)
        records += inner->branches[at].records;
    return records;
}

size_t tree_rank(const struct tree *tree, const struct path *path)
{
    size_t rank = path->steps[0].at;

    for (size_t level = 1; level < tree->root->height; level++)
        rank += records_before(inner_at(tree, path->steps[level].page), path->steps[level].at);
    return rank;
}

static bool enter_next_leaf(const struct tree *tree, struct path *path)
{
    size_t level = 1;

    while (level < tree->root->height &&
           path->steps[level].at + 1 == inner_at(tree, path->steps[level].page)->count)
        level++;
    if (level == tree->root->height)
        return false;
    for (path->steps[level].at++; level; level--) {
        path->steps[level - 1].page = branch_on(tree, path, level)->child;
        path->steps[level - 1].at = 0;
    }
    return true;
}

bool tree_read(const struct tree *tree, struct path *path, struct element *record)
{
    if (!tree->root->height || (path->steps[0].at == leaf_at(tree, path->steps[0].page)->count &&
                                !enter_next_leaf(tree, path)))
        return false;
    record_read(tree->format, record_on(tree, path), record);
    return true;
}

static uint64_t first_order(const struct tree *tree, page_t page, size_t level)
{
    return level ? inner_at(tree, page)->branches[0].order
                 : leaf_order(leaf_at(tree, page), tree->format, 0);
}

static struct branch branch_to(const struct tree *tree, page_t page, size_t level)
{
    size_t count = node_count(tree, page, level);

    return (struct branch){first_order(tree, page, level), page,
                           (uint32_t)(level ? records_before(inner_at(tree, page), count) : count)};
}

/* Call it before changing bytes of a node. */
static void will_change(const struct tree *tree, void *start, size_t len)
{
    if (UNLIKELY(tree->journal))
        journal_save_bytes(tree->journal, start, len);
}

static void will_change_branches(const struct tree *tree, struct inner_node *inner, size_t from,
                                 size_t end)
{
    will_change(tree, &inner->count, sizeof inner->count);
    will_change(tree, &inner->branches[from], (end - from) * sizeof *inner->branches);
}

static void will_change_offsets(const struct tree *tree, struct leaf *leaf, size_t from, size_t end)
{
    will_change(tree, leaf, sizeof *leaf);
    will_change(tree, &leaf->offsets[from], (end - from) * sizeof *leaf->offsets);
}

static page_t add_pages(const struct tree *tree, size_t count)
{
    struct page_run run = extent_grow(tree->extent, count, tree->reservation);

    if (tree->journal)
        journal_note_grown(tree->journal, run);
    return run.first;
}

static void drop_pages(const struct tree *tree, page_t first, size_t count)
{
    struct page_run run = extent_cut(tree->reservation->pool, tree->extent, first, count);

    if (tree->journal)
        journal_note_cut(tree->journal, run);
    else
        extent_free_run(run, tree->reservation);
}

/* Updates the branches of a path, from `level` up, after `change` records were added below. */
static void recount(const struct tree *tree, const struct path *path, size_t level, int change)
{
    for (; level < tree->root->height; level++) {
        struct branch *branch = branch_on(tree, path, level);

        will_change(tree, branch, sizeof *branch);
        branch->records += (uint32_t)change;
        if (path->steps[level - 1].at == 0)
            branch->order = first_order(tree, branch->child, level - 1);
    }
    tree->root->count += (uint32_t)change;
}

static void inner_insert(struct inner_node *inner, size_t at, struct branch branch)
{
    memmove(&inner->branches[at + 1], &inner->branches[at], (inner->count++ - at) * sizeof branch);
    inner->branches[at] = branch;
}

/* Returns the new right half, if the node had to be split. */
static page_t add_branch(const struct tree *tree, struct inner_node *inner, size_t at,
                         struct branch branch)
{
    if (inner->count < MAX_BRANCHES) {
        will_change_branches(tree, inner, at, inner->count + 1);
        inner_insert(inner, at, branch);
        return 0;
    }

    page_t page = add_pages(tree, 1);
    struct inner_node *right = inner_at(tree, page);

    will_change(tree, inner, PAGE_BYTES);
    right->count = MAX_BRANCHES / 2;
    inner->count -= right->count;
    memcpy(right->branches, &inner->branches[inner->count], right->count * sizeof branch);
    if (at <= inner->count)
        inner_insert(inner, at, branch);
    else
        inner_insert(right, at - inner->count, branch);
    return page;
}

/* After an insert: links the leaf's new `sibling`, if it was split, and splits upward as needed. */
static void insert_sibling(const struct tree *tree, const struct path *path, page_t sibling)
{
    struct tree_root *root = tree->root;
    size_t level = 1;

    for (; sibling && level < root->height; level++) {
        will_change(tree, branch_on(tree, path, level), sizeof(struct branch));
        *branch_on(tree, path, level) = branch_to(tree, path->steps[level - 1].page, level - 1);
        sibling = add_branch(tree, inner_at(tree, path->steps[level].page),
                             path->steps[level].at + 1, branch_to(tree, sibling, level - 1));
    }
    recount(tree, path, level, +1);
    if (!sibling)
        return;

    page_t page = add_pages(tree, 1);
    struct inner_node *inner = inner_at(tree, page);

    INVARIANT(root->height < TREE_MAX_HEIGHT);
    inner->count = 2;
    inner->branches[0] = branch_to(tree, root->page, root->height - 1);
    inner->branches[1] = branch_to(tree, sibling, root->height - 1);
    root->page = page;
    root->height++;
}

static void write_record(const struct tree *tree, struct leaf *leaf, size_t at,
                         const struct element *record)
{
    size_t pages = record_pages(record), size = record_size(tree->format, record);

    if (UNLIKELY(tree->journal) && leaf_fits_as_is(leaf, size)) {
        will_change_offsets(tree, leaf, at, leaf->count + 1U);
        will_change(tree, (char *)leaf + leaf->top - size, size);
    } else {
        will_change(tree, leaf, PAGE_BYTES);
    }
    record_write(tree->reservation->pool, tree->format, record, pages ? add_pages(tree, pages) : 0,
                 leaf_open(leaf, tree->format, at, size));
}

/* A record added at either end of the tree starts a new leaf, so that a queue's leaves are full. */
static size_t split_point(const struct tree *tree, const struct path *path, size_t size)
{
    const struct leaf *leaf = leaf_at(tree, path->steps[0].page);
    size_t rank = tree_rank(tree, path);

    if (rank == 0 || rank == tree->root->count)
        return rank ? leaf->count : 1;
    return leaf_middle(leaf, tree->format, path->steps[0].at, size);
}

size_t tree_insert_cost(const struct tree *tree, const struct path *path,
                        const struct element *record)
{
    size_t height = tree->root->height, splits = 0;

    if (height &&
        !leaf_has_room(leaf_at(tree, path->steps[0].page), record_size(tree->format, record))) {
        for (splits = 1; splits < height; splits++) {
            if (inner_at(tree, path->steps[splits].page)->count < MAX_BRANCHES)
                break;
        }
    }
    return (record_pages(record) + splits + (splits == height)) * PAGE_BYTES;
}

/* Moves records between the leaves of two neighbouring branches, until the left one has `count`.
 * Neither may become empty. */
static void rebalance(const struct tree *tree, struct branch *pair, size_t count)
{
    struct leaf *left = leaf_at(tree, pair[0].child), *right = leaf_at(tree, pair[1].child);

    will_change(tree, left, PAGE_BYTES);
    will_change(tree, right, PAGE_BYTES);
    will_change(tree, pair, 2 * sizeof *pair);
    if (count > left->count)
        leaf_move(right, 0, count - left->count, left, left->count, tree->format);
    else
        leaf_move(left, count, left->count, right, 0, tree->format);
    pair[0].records = left->count;
    pair[1] = branch_to(tree, pair[1].child, 0);
}

/* Inserts a short record into a full leaf, by evening that out with the other of the pair of
 * branches that starts at `first`. Leaves are then about five sixths full, and not two thirds. */
OUT_OF_LINE static bool insert_by_sharing(const struct tree *tree, struct path path, size_t first,
                                          const struct element *record)
{
    struct inner_node *inner = inner_at(tree, path.steps[1].page);
    struct branch *pair = &inner->branches[first];

    if (first + 1 >= inner->count || record_size(tree->format, record) > LEAF_CAPACITY / 64)
        return false;

    const struct leaf *left = leaf_at(tree, pair[0].child), *right = leaf_at(tree, pair[1].child);
    bool is_left = path.steps[1].at == first;
    size_t moved = (LEAF_CAPACITY - (is_left ? right : left)->live) / 2;
    size_t room = is_left ? left->live - moved : moved;
    size_t at = path.steps[0].at + (is_left ? 0 : left->count);

    if (moved < LEAF_CAPACITY / 32)
        return false;

    size_t count = is_left ? leaf_count_within(left, tree->format, &room)
                           : left->count + leaf_count_within(right, tree->format, &room);

    if (room > LEAF_CAPACITY / 128)
        return false; /* a long record is in the way */
    rebalance(tree, pair, count);
    path.steps[1].at = (uint32_t)(first + (at > count));
    path.steps[0].page = pair[at > count].child;
    path.steps[0].at = (uint32_t)(at > count ? at - count : at);
    write_record(tree, leaf_at(tree, path.steps[0].page), path.steps[0].at, record);
    insert_sibling(tree, &path, 0);
    return true;
}

void tree_insert(const struct tree *tree, const struct path *path, const struct element *record)
{
    size_t size = record_size(tree->format, record), at = path->steps[0].at;
    page_t page = path->steps[0].page, sibling = 0;

    if (!tree->root->height) {
        *tree->root = (struct tree_root){.page = page = add_pages(tree, 1), .height = 1};
        leaf_init(leaf_at(tree, page));
    } else if (!leaf_has_room(leaf_at(tree, page), size)) {
        size_t branch = path->steps[1].at;

        if (tree->shares_leaves && tree->root->height > 1 &&
            ((branch && insert_by_sharing(tree, *path, branch - 1, record)) ||
             insert_by_sharing(tree, *path, branch, record)))
            return;

        struct leaf *leaf = leaf_at(tree, page);
        size_t kept = split_point(tree, path, size);

        sibling = add_pages(tree, 1);
        leaf_init(leaf_at(tree, sibling));
        will_change(tree, leaf, sizeof *leaf);
        leaf_move(leaf, kept - (at < kept), leaf->count, leaf_at(tree, sibling), 0, tree->format);
        if (at >= kept) {
            page = sibling;
            at -= kept;
        }
    }
    write_record(tree, leaf_at(tree, page), at, record);
    insert_sibling(tree, path, sibling);
}

bool tree_may_overwrite(const struct tree *tree, const struct path *path,
                        const struct element *record)
{
    struct element old;
    size_t size = record_read(tree->format, record_on(tree, path), &old);

    return size == record_size(tree->format, record) && !old.key.paged && !record_pages(record);
}

void tree_overwrite(const struct tree *tree, const struct path *path, const struct element *record)
{
    will_change(tree, record_on(tree, path), record_size(tree->format, record));
    record_write(tree->reservation->pool, tree->format, record, 0, record_on(tree, path));
}

static void drop_branch(const struct tree *tree, struct inner_node *inner, size_t at)
{
    drop_pages(tree, inner->branches[at].child, 1);
    will_change_branches(tree, inner, at, inner->count - 1);
    memmove(&inner->branches[at], &inner->branches[at + 1],
            (--inner->count - at) * sizeof *inner->branches);
}

/* The most that a merged leaf may hold. With less room left it would soon be split again. */
static size_t merged_capacity(const struct tree *tree)
{
    return tree->is_dense ? LEAF_CAPACITY * 15 / 16 : LEAF_CAPACITY * 3 / 4;
}

/* Joins the leaf at `at` with the next, if they fit. */
static bool merge_leaves(const struct tree *tree, struct inner_node *inner, size_t at)
{
    struct leaf *left = leaf_at(tree, inner->branches[at].child);
    struct leaf *right = leaf_at(tree, inner->branches[at + 1].child);

    if ((size_t)left->live + right->live > merged_capacity(tree))
        return false;
    will_change(tree, left, PAGE_BYTES);
    will_change(tree, right, sizeof *right);
    will_change(tree, &inner->branches[at], sizeof *inner->branches);
    leaf_move(right, 0, right->count, left, left->count, tree->format);
    inner->branches[at].records = left->count;
    drop_branch(tree, inner, at + 1);
    return true;
}

/* Fills the previous leaf from the one at `at`, if the rest can then be joined with the next. */
static void merge_three_leaves(const struct tree *tree, struct inner_node *inner, size_t at)
{
    struct branch *branch = &inner->branches[at];
    struct leaf *left = leaf_at(tree, branch[-1].child), *leaf = leaf_at(tree, branch->child);
    size_t live = (size_t)left->live + leaf->live + leaf_at(tree, branch[1].child)->live;
    size_t room = LEAF_CAPACITY - left->live, count = leaf_count_within(leaf, tree->format, &room);

    if (count == leaf->count || live + room > LEAF_CAPACITY + merged_capacity(tree))
        return;
    rebalance(tree, branch - 1, left->count + count);
    merge_leaves(tree, inner, at);
}

static void merge_if_thin(const struct tree *tree, const struct path *path)
{
    if (tree->root->height < 2 ||
        (!tree->is_dense && leaf_at(tree, path->steps[0].page)->live > LEAF_CAPACITY / 4))
        return;

    struct inner_node *inner = inner_at(tree, path->steps[1].page);
    size_t at = path->steps[1].at;

    if ((at && merge_leaves(tree, inner, at - 1)) || at + 1 == inner->count)
        return;
    if (!merge_leaves(tree, inner, at) && at && tree->is_dense)
        merge_three_leaves(tree, inner, at);
}

/* Inner nodes are not merged: one serves up to a thousand leaves, and is freed with the last. */
static void lower_root(const struct tree *tree)
{
    struct tree_root *root = tree->root;

    while (root->height &&
           (!root->count || (root->height > 1 && inner_at(tree, root->page)->count == 1))) {
        page_t old = root->page;

        root->height = root->count ? root->height - 1 : 0;
        root->page = root->count ? inner_at(tree, old)->branches[0].child : 0;
        drop_pages(tree, old, 1);
    }
}

size_t tree_remove(const struct tree *tree, const struct path *path, size_t count)
{
    struct leaf *leaf = leaf_at(tree, path->steps[0].page);
    size_t first = path->steps[0].at, payload = 0, size = 0, level = 1;

    for (size_t at = first; at < first + count; at++) {
        struct element record;

        size += leaf_read(leaf, tree->format, at, &record);
        payload += record.key.len + record.value.len;
        if (record.key.paged)
            drop_pages(tree, record.key.page, record_pages(&record));
    }
    will_change_offsets(tree, leaf, first, leaf->count - count);
    leaf_remove(leaf, first, count, size);
    for (; level < tree->root->height && !node_count(tree, path->steps[level - 1].page, level - 1);
         level++)
        drop_branch(tree, inner_at(tree, path->steps[level].page), path->steps[level].at);
    recount(tree, path, level, -(int)count);
    if (level == 1)
        merge_if_thin(tree, path);
    lower_root(tree);
    return payload;
}

bool tree_set_deadline(const struct tree *tree, const struct path *path, msec_t deadline)
{
    char *at = record_deadline(tree->format, record_on(tree, path));

    if (!at)
        return false;
    will_change(tree, at, FIELD_DEADLINE_BYTES);
    memcpy(at, &deadline, FIELD_DEADLINE_BYTES);
    return true;
}

size_t tree_room_in_leaf(const struct tree *tree, const struct path *path)
{
    return tree->root->height ? leaf_gap(leaf_at(tree, path->steps[0].page)) : 0;
}

size_t tree_left_in_leaf(const struct tree *tree, const struct path *path)
{
    return leaf_at(tree, path->steps[0].page)->count - path->steps[0].at;
}
