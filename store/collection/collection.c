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
#define REVERSED_STEP 32

static const struct collection_kind kinds[] = {
    [STORE_HASH] = {.has_keys = true,
                    .has_values = true,
                    .by_key = {HASH_BYTES, .has_key = true, .has_value = true}},
    [STORE_SET] = {.has_keys = true, .by_key = {HASH_BYTES, .has_key = true}},
    [STORE_LIST] = {.has_values = true, .by_order = {0, .has_value = true}},
    [STORE_ZSET] = {.has_keys = true,
                    .is_sorted = true,
                    .by_key = {HASH_BYTES, .has_key = true, .has_value = true},
                    .by_order = {SCORE_BYTES, .has_key = true}},
};

static bool is_packed(const struct collection *collection)
{
    return collection->form == FORM_PACKED;
}

/* Opening. */

void collection_start(struct collection *collection, struct store_session *session,
                      const struct store_key *key, enum store_type type,
                      struct collection_limits limits)
{
    INVARIANT(type != STORE_STRING);
    memset(collection, 0, offsetof(struct collection, own_journal));
    collection->session = session;
    collection->key = key ? *key : (struct store_key){0};
    collection->attrs.type = type;
    collection->kind = &kinds[type];
    collection->limits = limits;
    collection->journal = collection->own_journal;
    collection->journal_capacity = COUNT_OF(collection->own_journal);
    packed_init(collection);
}

enum store_status collection_open(struct collection *collection, struct store_session *session,
                                  const struct store_key *key, enum store_type type,
                                  struct collection_limits limits)
{
    struct tree_collection *trees = &collection->trees;
    struct store_item item;

    collection_start(collection, session, key, type, limits);
    if (!store_get(session, key, &item))
        return STORE_OK;
    if (item.attrs.type != type)
        return STORE_WRONG_TYPE;
    collection->attrs = item.attrs;
    collection->ref = item.ref;
    if (!item.attrs.has_extent)
        return packed_open(collection, &item) ? STORE_OK : STORE_NO_MEMORY;
    store_read(session, &item, 0, sizeof *trees, trees);
    collection->form = FORM_STORED_TREE;
    collection->count = MAX(trees->by_key.count, trees->by_order.count);
    collection->bytes = trees->bytes;
    return STORE_OK;
}

bool collection_hold(struct collection *collection)
{
    if (is_packed(collection))
        return packed_copy_payload(collection);
    INVARIANT(collection->form == FORM_STORED_TREE && !collection->journal_len);
    chain_pin(&collection->session->store->pool, collection->trees.extent.chain);
    collection->form = FORM_HELD_TREE;
    return true;
}

/* Reading. */

void collection_look_up(const struct collection *collection, struct paged_slice key,
                        struct lookup *lookup)
{
    lookup->is_found = is_packed(collection)
                           ? packed_find(collection, key, &lookup->position, &lookup->element)
                           : tree_collection_find(collection, key, &lookup->element);
}

bool collection_find(const struct collection *collection, struct paged_slice key,
                     struct element *element)
{
    return is_packed(collection)
               ? packed_find(collection, key, &(struct packed_position){0}, element)
               : tree_collection_find(collection, key, element);
}

bool collection_find_rank(const struct collection *collection, struct paged_slice key, size_t *rank)
{
    struct packed_position position;
    struct element element;

    if (!is_packed(collection))
        return tree_collection_find_rank(collection, key, rank);

    bool found = packed_find(collection, key, &position, &element);

    *rank = position.rank;
    return found;
}

size_t collection_rank(const struct collection *collection, uint64_t order)
{
    return is_packed(collection) ? packed_seek_order(collection, order, paged_slice_of("", 0)).rank
                                 : tree_collection_rank(collection, order);
}

void collection_each(const struct collection *collection, size_t rank, size_t count,
                     element_fn *visit, void *context)
{
    INVARIANT(rank + count <= collection->count && !collection->replaced);
    (is_packed(collection) ? packed_each : tree_collection_each)(collection, rank, count, visit,
                                                                 context);
}

static bool append_element(void *context, const struct element *element)
{
    struct element **end = context;

    *(*end)++ = *element;
    return true;
}

struct element collection_at(const struct collection *collection, size_t rank)
{
    struct element element = {0}, *end = &element;

    collection_each(collection, rank, 1, append_element, &end);
    return element;
}

/* Both forms are read only forward, so this reads a few elements at a time from the end. */
void collection_each_reversed(const struct collection *collection, size_t rank, size_t count,
                              element_fn *visit, void *context)
{
    while (count) {
        struct element elements[REVERSED_STEP], *end = elements;
        size_t step = MIN(count, REVERSED_STEP);

        count -= step;
        collection_each(collection, rank + count, step, append_element, &end);
        while (end > elements) {
            if (!visit(context, --end))
                return;
        }
    }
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

/* Adding. */

static void free_trees(struct collection *collection)
{
    extent_free(collection->trees.extent, &collection->session->op.reservation);
    collection->trees = (struct tree_collection){0};
}

static bool copy_into_tree(void *context, const struct element *element)
{
    struct collection *collection = context;

    return collection->kind->has_keys
               ? tree_collection_put(collection, element)
               : tree_collection_insert(collection, collection->trees.by_order.count, element);
}

/* The entry keeps its packed value until the commit. */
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

/* Checks that the collection may reach `count` elements and `bytes` by gaining `element`, and gives
 * it the form for that size. */
static enum store_status prepare(struct collection *collection, const struct element *element,
                                 size_t count, size_t bytes)
{
    size_t growth = bytes - MIN(bytes, collection->bytes);
    bool is_ready = true;

    if (growth && bytes > collection->limits.bytes &&
        collection->trees.extent.pages * PAGE_BYTES + growth > collection->limits.tree_bytes)
        return STORE_TOO_LARGE;
    if (is_packed(collection) && packed_suits(count, bytes))
        is_ready = packed_reserve(collection, element);
    else if (is_packed(collection))
        is_ready = convert_to_tree(collection);
    return is_ready ? STORE_OK : STORE_NO_MEMORY;
}

static bool reserve_journal(struct collection *collection)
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

    if ((is_stored && !reserve_journal(collection)) || !tree_collection_put(collection, element))
        return false;
    if (is_stored) {
        INVARIANT(paged_slice_is_contiguous(element->key));
        collection->journal[collection->journal_len++] =
            (struct journal_key){element->key.rest + element->key.skip, element->key.len};
        collection->replaced += replaces;
    } else if (replaces) {
        tree_collection_remove(collection, element->key, HIDDEN);
    }
    return true;
}

/* `position` is that of the element that is replaced, or the end. */
static void put_in_packed(struct collection *collection, const struct element *element,
                          struct packed_position position, bool replaces)
{
    if (!collection->kind->is_sorted)
        packed_splice(collection, position, replaces, element);
    else if (replaces)
        packed_reorder(collection, position, element);
    else
        packed_splice(collection, packed_seek_order(collection, element->order, element->key), 0,
                      element);
}

static struct element without_unused_fields(const struct collection_kind *kind,
                                            const struct element *element)
{
    return (struct element){
        .key = element->key,
        .value = kind->has_values ? element->value : paged_slice_of("", 0),
        .order = kind->is_sorted ? element->order : 0,
    };
}

enum store_status collection_put_at(struct collection *collection, const struct lookup *lookup,
                                    const struct element *element)
{
    const struct collection_kind *kind = collection->kind;
    struct element stored = without_unused_fields(kind, element);
    bool replaces = lookup->is_found;
    size_t count = collection->count + !replaces;
    size_t bytes = collection->bytes + element_bytes(kind, &stored) -
                   (replaces ? element_bytes(kind, &lookup->element) : 0);

    if (replaces && !kind->has_values && lookup->element.order == stored.order)
        return STORE_OK;

    enum store_status status = prepare(collection, &stored, count, bytes);

    if (status != STORE_OK)
        return status;
    if (is_packed(collection))
        put_in_packed(collection, &stored, lookup->position, replaces);
    else if (!put_in_tree(collection, &stored, replaces))
        return STORE_NO_MEMORY;
    collection->count = count;
    collection->bytes = bytes;
    return STORE_OK;
}

enum store_status collection_put(struct collection *collection, const struct element *element)
{
    struct lookup lookup;

    collection_look_up(collection, element->key, &lookup);
    return collection_put_at(collection, &lookup, element);
}

enum store_status collection_put_and_commit(struct collection *collection,
                                            const struct lookup *lookup,
                                            const struct element *element)
{
    bool is_overwrite = lookup->is_found && collection->kind->has_values && element->value.len &&
                        lookup->element.value.len == element->value.len;
    enum store_status status = STORE_OK;

    if (is_overwrite && is_packed(collection) && !collection->packed.is_changed &&
        !collection->packed.is_compressed) {
        packed_overwrite(collection, lookup->position, element);
        return STORE_OK;
    }
    if (is_overwrite && !is_packed(collection) && !collection->journal_len)
        record_overwrite(&collection->session->store->pool, lookup->element.value, element->value);
    else
        status = collection_put_at(collection, lookup, element);
    return status == STORE_OK ? collection_commit(collection) : status;
}

/* Puts a value at `rank` of a list, in place of `replaced` elements: none or one. */
static enum store_status splice_list(struct collection *collection, size_t rank, size_t replaced,
                                     struct paged_slice value)
{
    struct element element = {.key = paged_slice_of("", 0), .value = value};
    size_t count = collection->count + 1 - replaced;
    size_t bytes = collection->bytes + element_bytes(collection->kind, &element);

    if (replaced) {
        struct element old = collection_at(collection, rank);

        bytes -= element_bytes(collection->kind, &old);
    }

    enum store_status status = prepare(collection, &element, count, bytes);

    if (status != STORE_OK)
        return status;
    if (is_packed(collection))
        packed_splice(collection, packed_seek(collection, rank), replaced, &element);
    else if (tree_collection_insert(collection, rank, &element))
        tree_collection_remove_range(collection, rank + 1, replaced);
    else
        return STORE_NO_MEMORY;
    collection->count = count;
    collection->bytes = bytes;
    return STORE_OK;
}

enum store_status collection_push(struct collection *collection, enum list_end end,
                                  struct paged_slice value)
{
    enum store_status status =
        splice_list(collection, end == LIST_FRONT ? 0 : collection->count, 0, value);

    collection->pushed[end] += status == STORE_OK;
    return status;
}

enum store_status collection_insert(struct collection *collection, size_t rank,
                                    struct paged_slice value)
{
    INVARIANT(rank <= collection->count);
    return splice_list(collection, rank, 0, value);
}

enum store_status collection_replace(struct collection *collection, size_t rank,
                                     struct paged_slice value)
{
    return splice_list(collection, rank, 1, value);
}

/* Removing. */

bool collection_remove(struct collection *collection, struct paged_slice key)
{
    struct packed_position position;
    struct element element;

    INVARIANT(!collection->journal_len);
    if (is_packed(collection) ? !packed_find(collection, key, &position, &element)
                              : !tree_collection_find(collection, key, &element))
        return false;
    if (is_packed(collection))
        packed_splice(collection, position, 1, NULL);
    else
        tree_collection_remove(collection, key, NEWEST);
    collection->count--;
    collection->bytes -= element_bytes(collection->kind, &element);
    return true;
}

/* Returns the bytes of the keys and values that it has removed. */
static size_t remove_packed_range(struct collection *collection, size_t rank, size_t count)
{
    size_t old_size = collection->packed.size;

    packed_splice(collection, packed_seek(collection, rank), count, NULL);
    return old_size - collection->packed.size - count * collection->packed.row_bytes;
}

void collection_remove_range(struct collection *collection, size_t rank, size_t count)
{
    INVARIANT(rank + count <= collection->count && !collection->journal_len);

    /* The commit deletes an empty collection's key, which frees all its pages in one step. */
    if (count == collection->count) {
        collection->count = collection->bytes = 0;
        return;
    }

    size_t payload = is_packed(collection) ? remove_packed_range(collection, rank, count)
                                           : tree_collection_remove_range(collection, rank, count);

    collection->count -= count;
    collection->bytes -= payload + count * element_bytes(collection->kind, &(struct element){0});
}

/* Committing and undoing. */

static struct paged_slice journal_key_at(const struct collection *collection, size_t at)
{
    return paged_slice_of(collection->journal[at].data, collection->journal[at].len);
}

/* A tree's pages are changed in place, so its entry needs only the new roots. */
static void write_back_roots(struct collection *collection)
{
    const struct pool *pool = &collection->session->store->pool;
    struct entry entry = entry_at(pool, collection->ref);

    INVARIANT(collection->ref == collection->session->op.in_use);
    entry_write(pool, &entry, 0, sizeof collection->trees, &collection->trees);
}

static void commit_stored_tree(struct collection *collection)
{
    for (size_t at = 0; collection->replaced; at++)
        collection->replaced -=
            tree_collection_remove(collection, journal_key_at(collection, at), HIDDEN);
    collection->journal_len = collection->pushed[LIST_FRONT] = collection->pushed[LIST_BACK] = 0;
    collection->trees.bytes = collection->bytes;
    write_back_roots(collection);
    session_note_write(collection->session, &collection->key);
}

static void undo_stored_tree(struct collection *collection)
{
    size_t front = collection->pushed[LIST_FRONT], back = collection->pushed[LIST_BACK];

    if (!collection->journal_len && !front && !back)
        return;
    while (collection->journal_len)
        tree_collection_remove(collection, journal_key_at(collection, --collection->journal_len),
                               NEWEST);
    tree_collection_remove_range(collection, collection->count - back, back);
    tree_collection_remove_range(collection, 0, front);
    write_back_roots(collection);
}

static enum store_status commit_new_tree(struct collection *collection)
{
    collection->attrs.has_extent = true;
    collection->trees.bytes = collection->bytes;

    enum store_status status = store_put(collection->session, &collection->key, &collection->trees,
                                         sizeof collection->trees, &collection->attrs);

    if (status == STORE_OK)
        collection->trees = (struct tree_collection){0}; /* the entry owns the pages now */
    return status;
}

enum store_status collection_commit(struct collection *collection)
{
    INVARIANT(collection->key.data && collection->form != FORM_HELD_TREE);
    if (collection->form == FORM_STORED_TREE)
        commit_stored_tree(collection);
    if (!collection->count)
        store_delete(collection->session, &collection->key);
    else if (collection->form == FORM_NEW_TREE)
        return commit_new_tree(collection);
    else if (is_packed(collection))
        return packed_commit(collection);
    return STORE_OK;
}

void collection_close(struct collection *collection)
{
    struct store_extent extent = collection->trees.extent;

    if (collection->form == FORM_STORED_TREE)
        undo_stored_tree(collection);
    else if (collection->form == FORM_NEW_TREE)
        free_trees(collection);
    else if (collection->form == FORM_HELD_TREE)
        chain_unpin(extent.chain, extent.pages, &collection->session->op.reservation);
    packed_close(collection);
    if (collection->journal != collection->own_journal)
        store_free(collection->session, collection->journal);
}
