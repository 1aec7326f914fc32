#include "store/collection/tree_collection.h"

#include "store/collection/record.h"
#include "store/collection/tree.h"
#include "store/core/reclaim.h"

static struct tree tree_of(const struct collection *collection, const struct tree_root *root,
                           const struct record_format *format)
{
    return (struct tree){
        .root = (struct tree_root *)root,
        .extent = (struct store_extent *)&collection->trees.extent,
        .format = format,
        .reservation = &collection->session->op.reservation,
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

/* True if ranks are those of the tree by_key. */
static bool is_unordered(const struct collection *collection)
{
    return collection->kind->has_keys && !collection->kind->is_sorted;
}

static uint32_t hash_of(const struct collection *collection, struct paged_slice key)
{
    const struct store *store = collection->session->store;

    return paged_slice_hash(&store->pool, key, store->seed);
}

/* The element that a record of the tree by_key stands for. */
static struct element unhash(const struct collection *collection, struct element record)
{
    record.order = 0;
    if (collection->kind->is_sorted) {
        paged_slice_copy(&collection->session->store->pool, record.value, (char *)&record.order);
        record.value = paged_slice_of("", 0);
    }
    return record;
}

static bool seek_key(const struct collection *collection, struct paged_slice key,
                     enum duplicate which, struct path *path, struct element *element)
{
    struct tree tree = by_key(collection);
    uint32_t hash = hash_of(collection, key);
    struct element record;

    tree_seek(&tree, hash, key, path);
    if (which == HIDDEN && tree_read(&tree, path, &record))
        tree_advance(path);
    if (!tree_read(&tree, path, &record) || record.order != hash ||
        paged_slice_compare(tree.reservation->pool, record.key, key) != 0)
        return false;
    *element = unhash(collection, record);
    return true;
}

bool tree_collection_find(const struct collection *collection, struct paged_slice key,
                          struct element *element)
{
    struct path path;

    return seek_key(collection, key, NEWEST, &path, element);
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
    struct tree tree = is_unordered(collection) ? by_key(collection) : by_order(collection);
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

/* The cursor is the next hash. Keys that share one are never parted. */
uint64_t tree_collection_scan(const struct collection *collection, uint64_t cursor, size_t count,
                              element_fn *visit, void *context)
{
    struct tree tree = by_key(collection);
    struct element record;
    struct path path;

    tree_seek(&tree, cursor, paged_slice_of("", 0), &path);
    for (size_t visited = 0; tree_read(&tree, &path, &record); tree_advance(&path), visited++) {
        struct element element = unhash(collection, record);

        if (visited >= MAX(count, 1) && record.order != cursor)
            return record.order;
        cursor = record.order;
        if (!visit(context, &element))
            break;
    }
    return 0;
}

static bool make_room(struct collection *collection, size_t cost)
{
    return reclaim_memory(collection->session, cost, reclaim_headroom(collection->session->store));
}

bool tree_collection_put(struct collection *collection, const struct element *element)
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
    if (!make_room(collection, cost + tree_insert_cost(&keys, &key_path, &hashed)))
        return false;
    tree_insert(&keys, &key_path, &hashed);
    if (collection->kind->is_sorted)
        tree_insert(&orders, &order_path, element);
    return true;
}

bool tree_collection_push(struct collection *collection, enum list_end end,
                          const struct element *element)
{
    struct tree tree = by_order(collection);
    struct path path;

    tree_seek_rank(&tree, end == LIST_FRONT ? 0 : tree.root->count, &path);
    if (!make_room(collection, tree_insert_cost(&tree, &path, element)))
        return false;
    tree_insert(&tree, &path, element);
    return true;
}

/* `key` may lie in either tree, so both places are found before anything is removed. */
bool tree_collection_remove(struct collection *collection, struct paged_slice key,
                            enum duplicate which)
{
    struct tree keys = by_key(collection), orders = by_order(collection);
    struct path key_path, order_path;
    struct element element;

    if (!seek_key(collection, key, which, &key_path, &element))
        return false;
    if (collection->kind->is_sorted) {
        tree_seek(&orders, element.order, key, &order_path);
        INVARIANT(tree_read(&orders, &order_path, &element));
        tree_remove(&orders, &order_path);
    }
    tree_remove(&keys, &key_path);
    return true;
}

void tree_collection_remove_at(struct collection *collection, size_t rank)
{
    struct tree tree = is_unordered(collection) ? by_key(collection) : by_order(collection);
    struct element element;
    struct path path;

    tree_seek_rank(&tree, rank, &path);
    INVARIANT(tree_read(&tree, &path, &element));
    if (collection->kind->is_sorted)
        tree_collection_remove(collection, element.key, NEWEST);
    else
        tree_remove(&tree, &path);
}
