/* Chooses between a collection's two forms, keeps its totals, and commits or undoes its changes. */
#include "store/collection.h"

#include "store/collection/packed.h"
#include "store/collection/record.h"
#include "store/collection/tree_collection.h"
#include "store/core/internal.h"
#include "store/heap.h"
#include "store/memory/chain.h"

#define HASH_BYTES 4
#define SCORE_BYTES 8

static const struct collection_kind kinds[] = {
    [STORE_HASH] = {.has_keys = true,
                    .packed = {0, .has_key = true, .has_value = true},
                    .by_key = {HASH_BYTES, .has_key = true, .has_value = true, .overflows = true}},
    [STORE_SET] = {.has_keys = true,
                   .packed = {0, .has_key = true},
                   .by_key = {HASH_BYTES, .has_key = true, .overflows = true}},
    [STORE_LIST] = {.packed = {0, .has_value = true},
                    .by_order = {0, .has_value = true, .overflows = true}},
    [STORE_ZSET] = {.has_keys = true,
                    .is_sorted = true,
                    .packed = {SCORE_BYTES, .has_key = true},
                    .by_key = {HASH_BYTES, .has_key = true, .has_value = true, .overflows = true},
                    .by_order = {SCORE_BYTES, .has_key = true, .overflows = true}},
};

static bool is_packed(const struct collection *collection)
{
    return collection->form == FORM_PACKED;
}

void collection_start(struct collection *collection, struct store_session *session,
                      const struct store_key *key, enum store_type type, size_t limit)
{
    INVARIANT(type != STORE_STRING);
    memset(collection, 0, offsetof(struct collection, own_journal));
    collection->session = session;
    collection->key = key ? *key : (struct store_key){0};
    collection->attrs.type = type;
    collection->kind = &kinds[type];
    collection->limit = limit;
    collection->packed = collection->copy = collection->own_copy;
    collection->copy_capacity = sizeof collection->own_copy;
    collection->journal = collection->own_journal;
    collection->journal_capacity = COUNT_OF(collection->own_journal);
}

enum store_status collection_open(struct collection *collection, struct store_session *session,
                                  const struct store_key *key, enum store_type type, size_t limit)
{
    const struct tree_collection *trees = &collection->trees;
    struct store_item item;

    collection_start(collection, session, key, type, limit);
    if (!store_get(session, key, &item))
        return STORE_OK;
    if (item.attrs.type != type)
        return STORE_WRONG_TYPE;
    collection->attrs = item.attrs;
    if (!item.attrs.has_extent)
        return packed_load(collection, &item) ? STORE_OK : STORE_NO_MEMORY;

    store_read(session, &item, 0, sizeof *trees, &collection->trees);
    collection->form = FORM_STORED_TREE;
    collection->ref = item.ref;
    collection->count = MAX(trees->by_key.count, trees->by_order.count);
    collection->bytes = trees->bytes;
    return STORE_OK;
}

bool collection_find(const struct collection *collection, struct paged_slice key,
                     struct element *element)
{
    return (is_packed(collection) ? packed_find : tree_collection_find)(collection, key, element);
}

size_t collection_rank(const struct collection *collection, uint64_t order)
{
    return (is_packed(collection) ? packed_rank : tree_collection_rank)(collection, order);
}

void collection_each(const struct collection *collection, size_t rank, size_t count,
                     element_fn *visit, void *context)
{
    INVARIANT(rank + count <= collection->count && !collection->replaced);
    (is_packed(collection) ? packed_each : tree_collection_each)(collection, rank, count, visit,
                                                                 context);
}

static bool keep_element(void *to, const struct element *element)
{
    *(struct element *)to = *element;
    return true;
}

struct element collection_at(const struct collection *collection, size_t rank)
{
    struct element element = {0};

    collection_each(collection, rank, 1, keep_element, &element);
    return element;
}

uint64_t collection_scan(const struct collection *collection, uint64_t cursor, size_t count,
                         element_fn *visit, void *context)
{
    if (!is_packed(collection))
        return tree_collection_scan(collection, cursor, count, visit, context);
    packed_each(collection, 0, collection->count, visit, context);
    return 0;
}

void collection_read(const struct collection *collection, struct paged_slice slice, size_t offset,
                     size_t len, void *to)
{
    INVARIANT(offset + len <= slice.len);
    slice.skip += (uint32_t)offset;
    slice.len = len;
    paged_slice_copy(&collection->session->store->pool, slice, to);
}

int collection_compare(const struct collection *collection, struct paged_slice a,
                       struct paged_slice b)
{
    return paged_slice_compare(&collection->session->store->pool, a, b);
}

static void free_trees(struct collection *collection)
{
    if (collection->trees.extent.pages)
        extent_free(collection->trees.extent, &collection->session->op.reservation);
    collection->trees = (struct tree_collection){0};
}

static bool copy_into_tree(void *context, const struct element *element)
{
    struct collection *collection = context;

    return collection->kind->has_keys ? tree_collection_put(collection, element)
                                      : tree_collection_push(collection, LIST_BACK, element);
}

/* The entry stays packed, and as it was, until the commit. */
static bool convert_to_tree(struct collection *collection)
{
    const struct tree_collection *trees = &collection->trees;

    packed_each(collection, 0, collection->count, copy_into_tree, collection);
    if (MAX(trees->by_key.count, trees->by_order.count) < collection->count) {
        free_trees(collection);
        return false;
    }
    collection->form = FORM_NEW_TREE;
    return true;
}

/* Sees to it that the collection, in one form or the other, can come to this size with `element`.
 */
static enum store_status prepare(struct collection *collection, const struct element *element,
                                 size_t count, size_t bytes)
{
    bool is_ready = true;

    if (bytes > collection->limit && bytes > collection->bytes)
        return STORE_TOO_LARGE;
    if (is_packed(collection) && packed_suits(count, bytes))
        is_ready = packed_prepare(collection, record_size(&collection->kind->packed, element));
    else if (is_packed(collection))
        is_ready = convert_to_tree(collection);
    return is_ready ? STORE_OK : STORE_NO_MEMORY;
}

static bool make_journal_room(struct collection *collection)
{
    if (collection->journal_len < collection->journal_capacity)
        return true;

    bool is_own = collection->journal == collection->own_journal;
    struct journal_key *journal =
        store_realloc(collection->session, is_own ? NULL : collection->journal,
                      2 * collection->journal_len * sizeof *journal);

    if (!journal)
        return false;
    if (is_own)
        memcpy(journal, collection->own_journal, sizeof collection->own_journal);
    collection->journal = journal;
    collection->journal_capacity *= 2;
    return true;
}

static bool put_in_tree(struct collection *collection, const struct element *element, bool replaces)
{
    bool is_stored = collection->form == FORM_STORED_TREE;

    if ((is_stored && !make_journal_room(collection)) || !tree_collection_put(collection, element))
        return false;
    if (is_stored) {
        INVARIANT(!element->key.paged);
        collection->journal[collection->journal_len++] =
            (struct journal_key){element->key.rest + element->key.skip, element->key.len};
        collection->replaced += replaces;
    } else if (replaces) {
        tree_collection_remove(collection, element->key, HIDDEN);
    }
    return true;
}

/* Leaves out the fields that the type does not have. */
static struct element without_unused_fields(const struct collection_kind *kind,
                                            const struct element *element)
{
    return (struct element){
        .key = element->key,
        .value = kind->packed.has_value ? element->value : paged_slice_of("", 0),
        .order = kind->is_sorted ? element->order : 0,
    };
}

enum store_status collection_put(struct collection *collection, const struct element *element)
{
    const struct collection_kind *kind = collection->kind;
    struct element fit = without_unused_fields(kind, element), old;
    bool replaces = collection_find(collection, fit.key, &old);
    size_t count = collection->count + !replaces;
    size_t bytes =
        collection->bytes + element_bytes(kind, &fit) - (replaces ? element_bytes(kind, &old) : 0);

    if (replaces && old.order == fit.order &&
        collection_compare(collection, old.value, fit.value) == 0)
        return STORE_OK;

    enum store_status status = prepare(collection, &fit, count, bytes);

    if (status != STORE_OK)
        return status;
    if (is_packed(collection))
        packed_put(collection, &fit);
    else if (!put_in_tree(collection, &fit, replaces))
        return STORE_NO_MEMORY;
    collection->count = count;
    collection->bytes = bytes;
    return STORE_OK;
}

enum store_status collection_push(struct collection *collection, enum list_end end,
                                  struct paged_slice value)
{
    struct element element = {.key = paged_slice_of("", 0), .value = value};
    size_t bytes = collection->bytes + element_bytes(collection->kind, &element);
    enum store_status status = prepare(collection, &element, collection->count + 1, bytes);

    if (status != STORE_OK)
        return status;
    if (is_packed(collection))
        packed_push(collection, end, &element);
    else if (!tree_collection_push(collection, end, &element))
        return STORE_NO_MEMORY;
    collection->pushed[end]++;
    collection->count++;
    collection->bytes = bytes;
    return STORE_OK;
}

static bool subtract_from_totals(void *context, const struct element *element)
{
    struct collection *collection = context;

    collection->count--;
    collection->bytes -= element_bytes(collection->kind, element);
    return true;
}

/* Whatever is packed was loaded with room for a copy, so this needs no memory. */
static void take_copy(struct collection *collection)
{
    INVARIANT(!collection->journal_len &&
              (!is_packed(collection) || packed_prepare(collection, 0)));
}

bool collection_remove(struct collection *collection, struct paged_slice key)
{
    struct element element;

    if (!collection_find(collection, key, &element))
        return false;
    subtract_from_totals(collection, &element);
    take_copy(collection);
    if (is_packed(collection))
        packed_remove(collection, key);
    else
        tree_collection_remove(collection, key, NEWEST);
    return true;
}

void collection_remove_range(struct collection *collection, size_t rank, size_t count)
{
    /* Deleting the key frees all of it in one step. */
    if (count == collection->count) {
        collection->count = collection->bytes = collection->packed_len = 0;
        return;
    }
    collection_each(collection, rank, count, subtract_from_totals, collection);
    take_copy(collection);
    if (is_packed(collection))
        packed_remove_range(collection, rank, count);
    while (!is_packed(collection) && count--)
        tree_collection_remove_at(collection, rank);
}

static struct paged_slice journal_key_at(const struct collection *collection, size_t at)
{
    return paged_slice_of(collection->journal[at].data, collection->journal[at].len);
}

/* The entry is pinned, and the forest is all of its value. */
static void write_back(struct collection *collection)
{
    const struct pool *pool = &collection->session->store->pool;
    struct entry entry = entry_at(pool, collection->ref);

    INVARIANT(collection->ref == collection->session->op.in_use);
    entry_write(pool, &entry, 0, sizeof collection->trees, &collection->trees);
}

static void keep_stored_tree(struct collection *collection)
{
    struct store_session *session = collection->session;

    for (size_t at = 0; collection->replaced; at++)
        collection->replaced -=
            tree_collection_remove(collection, journal_key_at(collection, at), HIDDEN);
    collection->trees.bytes = collection->bytes;
    write_back(collection);
    watch_tree_note_write(&shard_for(session, collection->key.hash)->watched, collection->key.hash,
                          session->db);
}

static void undo_stored_tree(struct collection *collection)
{
    if (!collection->journal_len && !collection->pushed[LIST_FRONT] &&
        !collection->pushed[LIST_BACK])
        return;
    while (collection->journal_len)
        tree_collection_remove(collection, journal_key_at(collection, --collection->journal_len),
                               NEWEST);
    for (; collection->pushed[LIST_FRONT]; collection->pushed[LIST_FRONT]--)
        tree_collection_remove_at(collection, 0);
    for (; collection->pushed[LIST_BACK]; collection->pushed[LIST_BACK]--)
        tree_collection_remove_at(collection, collection->trees.by_order.count - 1);
    write_back(collection);
}

static enum store_status store_new_tree(struct collection *collection)
{
    collection->attrs.has_extent = true;
    collection->trees.bytes = collection->bytes;

    enum store_status status = store_put(collection->session, &collection->key, &collection->trees,
                                         sizeof collection->trees, &collection->attrs);

    if (status == STORE_OK)
        collection->trees = (struct tree_collection){0}; /* the entry has it now */
    return status;
}

enum store_status collection_commit(struct collection *collection)
{
    struct store_session *session = collection->session;

    if (collection->form == FORM_STORED_TREE) {
        keep_stored_tree(collection);
        collection->form = FORM_PACKED; /* nothing is left to undo or to free */
        if (collection->count)
            return STORE_OK;
    }
    if (!collection->count) {
        store_delete(session, &collection->key);
        return STORE_OK;
    }
    if (collection->form == FORM_NEW_TREE)
        return store_new_tree(collection);
    take_copy(collection); /* what is written must not lie in the store */
    return store_put(session, &collection->key, collection->packed, collection->packed_len,
                     &collection->attrs);
}

void collection_close(struct collection *collection)
{
    if (collection->form == FORM_STORED_TREE)
        undo_stored_tree(collection);
    else if (collection->form == FORM_NEW_TREE)
        free_trees(collection);
    packed_release(collection);
    if (collection->journal != collection->own_journal)
        store_free(collection->session, collection->journal);
}
