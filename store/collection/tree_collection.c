#include "store/collection/tree_collection.h"

#include "store/collection/record.h"
#include "store/collection/tree.h"
#include "store/core/floor.h"
#include "store/core/reclaim.h"

static struct tree tree_of(const struct collection *collection, const struct tree_root *root,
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

static struct tree by_key(const struct collection *collection)
{
    return tree_of(collection, &collection->trees.by_key, &collection->kind->by_key);
}

static struct tree by_order(const struct collection *collection)
{
    return tree_of(collection, &collection->trees.by_order, &collection->kind->by_order);
}

/* A hash or a set has only the tree by_key, so its ranks follow the hashes of its keys. */
static bool is_unordered(const struct collection *collection)
{
    return collection->kind->has_keys && !collection->kind->is_sorted;
}

static struct tree ranked_tree(const struct collection *collection)
{
    return is_unordered(collection) ? by_key(collection) : by_order(collection);
}

static uint32_t hash_of(const struct collection *collection, struct paged_slice key)
{
    const struct store *store = collection->session->store;

    return paged_slice_hash(&store->pool, key, store->seed);
}

/* Converts a record of the tree by_key, whose order is a hash, to its element. */
static struct element element_of(const struct collection *collection, struct element record)
{
    record.order = 0;
    if (collection->kind->is_sorted) {
        paged_slice_copy(&collection->session->store->pool, record.value, (char *)&record.order);
        record.value = paged_slice_of("", 0);
    }
    return record;
}

/* A put inserts the new element in front of the old one, and then removes that. */
enum duplicate { NEWEST, REPLACED };

static bool seek_key(const struct collection *collection, struct paged_slice key,
                     enum duplicate which, struct path *path, struct element *element)
{
    struct tree tree = by_key(collection);
    uint32_t hash = hash_of(collection, key);
    struct element record;

    tree_seek(&tree, hash, key, path);
    if (which == REPLACED && tree_read(&tree, path, &record))
        tree_advance(path);
    if (!tree_read(&tree, path, &record) || record.order != hash ||
        paged_slice_compare(tree.reservation->pool, record.key, key) != 0)
        return false;
    *element = element_of(collection, record);
    return true;
}

bool tree_collection_find(const struct collection *collection, struct paged_slice key,
                          struct element *element)
{
    struct path path;

    return seek_key(collection, key, NEWEST, &path, element);
}

bool tree_collection_find_rank(const struct collection *collection, struct paged_slice key,
                               size_t *rank)
{
    struct tree tree = ranked_tree(collection);
    struct element element;
    struct path path;

    if (!seek_key(collection, key, NEWEST, &path, &element))
        return false;
    if (collection->kind->is_sorted)
        tree_seek(&tree, element.order, key, &path);
    *rank = tree_rank(&tree, &path);
    return true;
}

size_t tree_collection_rank(const struct collection *collection, uint64_t order)
{
    struct tree tree = by_order(collection);
    struct path path;

    tree_seek(&tree, order, paged_slice_of("", 0), &path);
    return tree_rank(&tree, &path);
}

void tree_collection_each(const struct collection *collection, size_t rank, size_t count,
                          element_fn *visit, void *context)
{
    struct tree tree = ranked_tree(collection);
    struct element element;
    struct path path;

    for (tree_seek_rank(&tree, rank, &path); count-- && tree_read(&tree, &path, &element);
         tree_advance(&path)) {
        if (is_unordered(collection))
            element.order = 0;
        if (!visit(context, &element))
            return;
    }
}

/* The cursor is the next hash, so keys with equal hashes must be visited in the same call. */
uint64_t tree_collection_scan(const struct collection *collection, struct hash_range range,
                              size_t count, element_fn *visit, void *context)
{
    struct tree tree = by_key(collection);
    struct element record;
    struct path path;

    tree_seek(&tree, range.start, paged_slice_of("", 0), &path);
    for (size_t visited = 0; tree_read(&tree, &path, &record) && record.order < range.end;
         tree_advance(&path), visited++) {
        struct element element = element_of(collection, record);

        if (visited >= MAX(count, 1) && record.order != range.start)
            return record.order;
        range.start = record.order;
        if (!visit(context, &element))
            break;
    }
    return 0;
}

/* Reserves `bytes` for new pages, and what the journal needs for one change of each tree. A removal
 * may cut a run of overflow pages for each of its `records`. */
static bool reserve(struct collection *collection, size_t bytes, size_t records)
{
    struct store_session *session = collection->session;
    struct tree keys = by_key(collection), orders = by_order(collection);

    if (bytes &&
        !reclaim_or_pause(session, bytes, collection->key.data ? floor_for_keys(session) : 0))
        return journal_fail(session);
    if (LIKELY(!collection->shares_pages))
        return true;

    size_t pages = tree_changed_pages(&keys) + tree_changed_pages(&orders);

    return journal_reserve_pages(session, pages, 2 * (pages + records), bytes);
}

/* `key` may lie in either tree, so both paths are found before anything is removed. */
static bool remove_element(struct collection *collection, struct paged_slice key,
                           enum duplicate which)
{
    struct tree keys = by_key(collection), orders = by_order(collection);
    struct path key_path, order_path;
    struct element element;

    if (!reserve(collection, 0, 1))
        return false;
    INVARIANT(seek_key(collection, key, which, &key_path, &element));
    if (collection->kind->is_sorted) {
        tree_seek(&orders, element.order, key, &order_path);
        INVARIANT(tree_read(&orders, &order_path, &element));
        tree_remove(&orders, &order_path, 1);
    }
    tree_remove(&keys, &key_path, 1);
    return true;
}

bool tree_collection_put(struct collection *collection, const struct element *element,
                         bool replaces)
{
    struct tree keys = by_key(collection), orders = by_order(collection);
    struct element hashed = {element->key, element->value, hash_of(collection, element->key)};
    struct path key_path, order_path;
    size_t cost = 0;

    if (collection->kind->is_sorted) {
        hashed.value = paged_slice_of(&element->order, sizeof element->order);
        tree_seek(&orders, element->order, element->key, &order_path);
        cost = tree_insert_cost(&orders, &order_path, element);
    }
    tree_seek(&keys, hashed.order, hashed.key, &key_path);
    if (!reserve(collection, cost + tree_insert_cost(&keys, &key_path, &hashed), 1))
        return false;
    tree_insert(&keys, &key_path, &hashed);
    if (collection->kind->is_sorted)
        tree_insert(&orders, &order_path, element);
    return !replaces || remove_element(collection, element->key, REPLACED);
}

bool tree_collection_insert(struct collection *collection, size_t rank,
                            const struct element *element)
{
    struct tree tree = by_order(collection);
    struct path path;

    tree_seek_rank(&tree, rank, &path);
    if (!reserve(collection, tree_insert_cost(&tree, &path, element), 1))
        return false;
    tree_insert(&tree, &path, element);
    return true;
}

bool tree_collection_remove(struct collection *collection, struct paged_slice key)
{
    return remove_element(collection, key, NEWEST);
}

/* Removes a sorted set's member from the tree by_key only. */
static bool remove_by_key(void *context, const struct element *member)
{
    struct collection *collection = context;
    struct tree keys = by_key(collection);
    struct element element;
    struct path path;

    if (!reserve(collection, 0, 1))
        return false;
    INVARIANT(seek_key(collection, member->key, NEWEST, &path, &element));
    tree_remove(&keys, &path, 1);
    return true;
}

/* Works a leaf at a time. If removing by key fails, so does the next reservation. */
bool tree_collection_remove_range(struct collection *collection, size_t rank, size_t count,
                                  size_t *payload)
{
    struct tree tree = ranked_tree(collection);

    if (collection->kind->is_sorted && count)
        tree_collection_each(collection, rank, count, remove_by_key, collection);
    for (size_t run; count; count -= run) {
        struct path path;

        tree_seek_rank(&tree, rank, &path);
        run = MIN(count, tree_left_in_leaf(&tree, &path));
        INVARIANT(run);
        if (!reserve(collection, 0, run))
            return false;
        *payload += tree_remove(&tree, &path, run);
    }
    return true;
}
