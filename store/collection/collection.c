/* Chooses between a collection's two forms, keeps its totals, and commits its changes. */
#include "store/collection.h"

#include "store/collection/compressing.h"
#include "store/collection/field_expiry.h"
#include "store/collection/leaf.h"
#include "store/collection/outline.h"
#include "store/collection/packed.h"
#include "store/collection/record.h"
#include "store/collection/tree_collection.h"
#include "store/compression/decode.h"
#include "store/core/floor.h"
#include "store/core/internal.h"
#include "store/keys/edit.h"
#include "store/memory/chain.h"
#include "store/operation.h"

#define ESTIMATE_MARGIN 16 /* an estimated footprint may be too low by 1/16 */
#define SCORE_BYTES 8
#define DEADLINE_ORDER_BYTES 8
#define EXPIRED_PER_OPEN 16
#define REFERENCE_BYTES 8    /* about what a record has in place of a logged value */
#define LOOKUPS_PER_INDEX 4  /* so many linear searches cost as much as building one */
#define PUTS_BEFORE_INDEX 16 /* a handle that has had so many is probably being filled */
#define REVERSED_STEP 32
#define COMPARED_AT_ONCE (8 * KIB)

/* The leaves of a hash are about two thirds full, and those of a list waste only their ends. So the
 * value log pays from a shorter value in a hash. */
static const struct collection_kind kinds[] = {
    [STORE_HASH] = {.has_keys = true,
                    .has_values = true,
                    .by_key = {HASH_BYTES, .has_key = true, .has_value = true},
                    .by_order = {.order_bytes = DEADLINE_ORDER_BYTES},
                    .min_logged = 192},
    [STORE_SET] = {.has_keys = true, .by_key = {HASH_BYTES, .has_key = true}},
    [STORE_LIST] = {.has_values = true, .by_order = {0, .has_value = true}, .min_logged = KIB},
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
    memset(collection, 0, offsetof(struct collection, index));
    collection->session = session;
    collection->key = key ? *key : (struct store_key){0};
    collection->attrs.type = type;
    collection->kind = &kinds[type];
    collection->limits = limits;
    packed_init(collection);
}

static inline enum store_status open_item(struct collection *collection,
                                          const struct store_item *item)
{
    msec_t visible_from = session_visible_from(collection->session);

    collection->attrs = item->attrs;
    collection->ref = item->ref;
    if (UNLIKELY(item->is_compressed) && outline_open(collection, item))
        return STORE_OK;
    if (!item->attrs.has_extent)
        return packed_open(collection, item) ? STORE_OK : STORE_NO_MEMORY;
    tree_collection_open(collection, item->ref);
    if (UNLIKELY(has_passed(item->attrs.fields.first, visible_from)))
        collection->expired = tree_collection_count_expired(collection, visible_from);
    return STORE_OK;
}

enum store_status collection_open_outline(struct collection *collection,
                                          struct store_session *session,
                                          const struct store_key *key, enum store_type type,
                                          struct collection_limits limits)
{
    struct store_item item;

    collection_start(collection, session, key, type, limits);
    if (!store_get(session, key, &item))
        return STORE_OK;
    if (item.attrs.type != type)
        return STORE_WRONG_TYPE;
    if (UNLIKELY(has_passed(item.attrs.fields.first, session->op.now)) && !item.is_copy) {
        fields_expire(session, key, EXPIRED_PER_OPEN);
        if (!store_peek(session, key, &item))
            return STORE_OK;
    }
    return open_item(collection, &item);
}

enum store_status collection_open_item(struct collection *collection, struct store_session *session,
                                       const struct store_key *key, const struct store_item *item)
{
    collection_start(collection, session, key, item->attrs.type, COLLECTION_UNLIMITED);

    enum store_status status = open_item(collection, item);

    return collection_is_outline(collection) ? collection_complete(collection) : status;
}

enum store_status collection_open(struct collection *collection, struct store_session *session,
                                  const struct store_key *key, enum store_type type,
                                  struct collection_limits limits)
{
    enum store_status status = collection_open_outline(collection, session, key, type, limits);

    return UNLIKELY(collection_is_outline(collection)) ? collection_complete(collection) : status;
}

bool collection_hold(struct collection *collection)
{
    store_keep(collection->session, collection->key.hash);
    return !is_packed(collection) || packed_copy_payload(collection);
}

/* Reading. */

OUT_OF_LINE static bool is_hidden(const struct collection *collection,
                                  const struct element *element)
{
    return has_passed(element->deadline, session_visible_from(collection->session));
}

/* Passes on the fields that are not hidden: `left` of them, after the first `skipped`. */
struct live_filter {
    const struct collection *hash;
    size_t skipped, left;
    element_fn *visit;
    void *context;
};

static bool visit_if_live(void *context, const struct element *field)
{
    struct live_filter *filter = context;

    if (filter->hash->expired && is_hidden(filter->hash, field))
        return true;
    if (filter->skipped) {
        filter->skipped--;
        return true;
    }
    return filter->left-- && filter->visit(filter->context, field) && filter->left;
}

void collection_expect_lookups(struct collection *collection, size_t count)
{
    if (is_packed(collection) && count >= LOOKUPS_PER_INDEX)
        packed_build_index(collection);
}

void collection_look_up(const struct collection *collection, struct paged_slice key,
                        struct lookup *lookup)
{
    if (is_packed(collection)) {
        lookup->is_found = packed_find(collection, key, &lookup->position, &lookup->element);
        lookup->is_expired = false;
    } else {
        tree_collection_look_up(collection, key, lookup);
    }
    if (UNLIKELY(collection->expired) && lookup->is_found &&
        is_hidden(collection, &lookup->element)) {
        lookup->is_found = false;
        lookup->is_expired = true;
    }
}

bool collection_find(const struct collection *collection, struct paged_slice key,
                     struct element *element)
{
    struct lookup lookup;

    collection_look_up(collection, key, &lookup);
    if (lookup.is_found)
        *element = lookup.element;
    return lookup.is_found;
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
    void (*each)(const struct collection *, size_t, size_t, element_fn *, void *) =
        is_packed(collection) ? packed_each : tree_collection_each;

    INVARIANT(rank + count <= collection_count(collection));
    if (UNLIKELY(collection->expired))
        each(collection, 0, collection->count, visit_if_live,
             &(struct live_filter){collection, rank, count, visit, context});
    else
        each(collection, rank, count, visit, context);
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

uint64_t collection_scan(const struct collection *collection, uint64_t cursor,
                         struct scan_limits limits, element_fn *visit, void *context)
{
    if (!is_packed(collection))
        return tree_collection_scan(collection, (struct hash_range){cursor, BIT(32)}, limits,
                                    visit_if_live,
                                    &(struct live_filter){collection, 0, SIZE_MAX, visit, context});
    collection_each(collection, 0, collection_count(collection), visit, context);
    return 0;
}

struct part_filter {
    const struct store *store;
    struct hash_range part;
    element_fn *visit;
    void *context;
};

static bool visit_if_in_part(void *context, const struct element *element)
{
    const struct part_filter *filter = context;
    uint32_t hash = paged_slice_hash(&filter->store->pool, element->key, filter->store->seed);

    return hash < filter->part.start || hash >= filter->part.end ||
           filter->visit(filter->context, element);
}

void collection_each_in_part(const struct collection *collection, size_t part, size_t parts,
                             element_fn *visit, void *context)
{
    struct hash_range range = {BIT(32) * part / parts, BIT(32) * (part + 1) / parts};
    struct part_filter filter = {collection->session->store, range, visit, context};

    if (parts == 1)
        collection_each(collection, 0, collection->count, visit, context);
    else if (is_packed(collection))
        packed_each(collection, 0, collection->count, visit_if_in_part, &filter);
    else
        tree_collection_scan(collection, range, (struct scan_limits){SIZE_MAX, SIZE_MAX}, visit,
                             context);
}

static void read_slice(const struct store_session *session, struct paged_slice slice, size_t offset,
                       size_t len, void *to)
{
    INVARIANT(offset + len <= slice.len);
    if (UNLIKELY(slice.stored_len))
        block_reader_read(session, block_reader_of_element(session->store, slice), offset, len, to);
    else
        paged_slice_copy(&session->store->pool, paged_slice_part(slice, offset, len), to);
}

void collection_read(const struct collection *collection, struct paged_slice slice, size_t offset,
                     size_t len, void *to)
{
    read_slice(collection->session, slice, offset, len, to);
}

void collection_copy_slice(const struct store_session *session, struct paged_slice slice, void *to)
{
    if (LIKELY(paged_slice_is_contiguous(slice)) && slice.len)
        memcpy(to, slice.rest + slice.skip, slice.len);
    else
        read_slice(session, slice, 0, slice.len, to);
}

OUT_OF_LINE static int compare_copies(const struct collection *collection, struct paged_slice a,
                                      struct paged_slice b)
{
    char copy_a[COMPARED_AT_ONCE], copy_b[COMPARED_AT_ONCE];
    size_t common = MIN(a.len, b.len);
    int order = 0;

    for (size_t done = 0; done < common && !order; done += COMPARED_AT_ONCE) {
        size_t len = MIN(common - done, COMPARED_AT_ONCE);

        collection_read(collection, a, done, len, copy_a);
        collection_read(collection, b, done, len, copy_b);
        order = memcmp(copy_a, copy_b, len);
    }
    return order ? order : (a.len > b.len) - (a.len < b.len);
}

int collection_compare(const struct collection *collection, struct paged_slice a,
                       struct paged_slice b)
{
    if (UNLIKELY(a.stored_len || b.stored_len))
        return compare_copies(collection, a, b);
    return paged_slice_compare(&collection->session->store->pool, a, b);
}

/* Sizing. */

/* A record's share of a full leaf, and its overflow pages. */
static size_t record_footprint(const struct record_format *format, const struct element *record)
{
    size_t per_leaf = LEAF_CAPACITY / (record_size(format, record) + sizeof(uint16_t));

    return PAGE_BYTES / per_leaf + 1 + record_pages(record) * PAGE_BYTES;
}

/* A sorted set's elements come in the order of one of its trees at best. The leaves of the other
 * are then about two thirds full. */
void collection_size_add(struct collection_size *size, enum store_type type,
                         const struct element *element)
{
    const struct collection_kind *kind = &kinds[type];
    struct element record = *element;

    size->count++;
    size->saved_bytes += record.value.len - paged_slice_stored(record.value).len;
    size->bytes += element_bytes(kind, element);
    if (record.value.stored_len || is_worth_logging(kind, record.value.len)) {
        size->footprint += value_log_footprint(paged_slice_stored(record.value).len);
        record.value.len = REFERENCE_BYTES;
    }
    if (record.deadline)
        size->footprint += record_footprint(&kind->by_order, &(struct element){0}) * 3 / 2;
    if (!kind->has_keys || kind->is_sorted)
        size->footprint +=
            record_footprint(&kind->by_order, &record) * (kind->is_sorted ? 3 : 2) / 2;
    record.value.len = kind->is_sorted ? SCORE_BYTES : record.value.len;
    if (kind->has_keys)
        size->footprint += record_footprint(&kind->by_key, &record);
}

enum store_status collection_expect(struct collection *collection, struct collection_size size)
{
    if (size.bytes > collection->limits.bytes &&
        size.footprint + size.saved_bytes > collection->limits.tree_bytes)
        return STORE_TOO_LARGE;
    /* The footprint is an estimate, which must not lead to a refusal half-way. */
    if (!store_may_fit(collection->session,
                       size.footprint + size.footprint / ESTIMATE_MARGIN + size.working_bytes,
                       collection->key.data))
        return STORE_NO_MEMORY;
    collection->limits = COLLECTION_UNLIMITED;
    return STORE_OK;
}

/* Changing. */

RARE static void report_edit_now(struct collection *collection, enum store_change_kind kind,
                                 struct store_edit edit)
{
    edit.collection = collection;
    collection->has_reported_edits = kind != CHANGE_ABANDONED;
    session_report_change(collection->session,
                          &(struct store_change){kind, .key = collection->key, .edit = &edit});
}

/* The observer may allocate, so this comes before anything is reserved for the edit. */
static inline void report_edit(struct collection *collection, enum store_change_kind kind,
                               const struct element *element, size_t rank, size_t count)
{
    if (UNLIKELY(RELAXED_LOAD(collection->session->store->observer.wants_edits)) && collection->ref)
        report_edit_now(collection, kind, (struct store_edit){NULL, element, rank, count});
}

/* Call it before any change. False if an undoable operation has no memory. */
static bool begin_change(struct collection *collection)
{
    struct store_session *session = collection->session;
    bool is_first = !collection->is_changed;

    if (LIKELY(!session->journal.is_on)) {
        collection->is_changed = true;
        return true;
    }
    if (session->journal.has_failed)
        return false;
    if (is_packed(collection))
        return packed_copy_payload(collection) || journal_fail(session);
    if (collection->form == FORM_STORED_TREE && is_first) {
        const struct saved_key *saved = edit_take_over(session, &collection->key, &collection->ref);

        if (!saved)
            return false;
        collection->shares_pages = saved->shares_extent;
    }
    collection->is_changed = true;
    return true;
}

static void free_trees(struct collection *collection)
{
    extent_free(collection->trees.extent, &collection->session->op.reservation);
    collection->trees = (struct tree_collection){0};
}

static bool copy_into_tree(void *context, const struct element *element)
{
    struct collection *collection = context;

    return tree_collection_insert(collection, collection->trees.by_order.count, element);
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

/* The limit on the trees counts compressed values as if they were plain. */
static size_t plain_tree_bytes(const struct tree_collection *trees)
{
    return trees->extent.pages * PAGE_BYTES + trees->compressed.plain_bytes -
           trees->compressed.stored_bytes;
}

bool collection_may_grow(const struct collection *collection, size_t bytes)
{
    return collection->bytes + bytes <= collection->limits.bytes ||
           plain_tree_bytes(&collection->trees) + bytes <= collection->limits.tree_bytes;
}

/* Call it before a stored tree gets a deadline, since its commit cannot make the entry larger. */
static bool make_room_for_deadlines(struct collection *hash)
{
    struct store_attrs attrs = hash->attrs;

    if (hash->form != FORM_STORED_TREE || attrs.fields.first)
        return true;
    attrs.fields.first = attrs.fields.last = FIELD_NEVER;
    if (!edit_set_attrs(hash->session, &hash->key, &attrs, &hash->ref))
        return false;
    hash->attrs = attrs;
    return true;
}

/* Checks that the collection may reach `count` elements and `bytes` by gaining `element`, and gives
 * it the form for that size. Only a tree can take a compressed value. */
static enum store_status prepare(struct collection *collection, const struct element *element,
                                 size_t count, size_t bytes)
{
    size_t growth = bytes - MIN(bytes, collection->bytes);
    bool is_ready = true;

    if (growth && !collection_may_grow(collection, growth))
        return STORE_TOO_LARGE;
    if (!begin_change(collection))
        return STORE_NO_MEMORY;
    if (is_packed(collection) && packed_may_hold(count, bytes) && !element->value.stored_len)
        is_ready = packed_reserve(collection, element);
    else if (is_packed(collection))
        is_ready = convert_to_tree(collection);
    else if (UNLIKELY(element->deadline))
        is_ready = make_room_for_deadlines(collection);
    return is_ready ? STORE_OK : STORE_NO_MEMORY;
}

static void note_added(struct collection *collection, const struct element *element, size_t count,
                       size_t bytes)
{
    collection->longest_added =
        MAX(collection->longest_added, element->key.len + element->value.len);
    collection->count = count;
    collection->bytes = bytes;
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
        .deadline = kind->has_values ? element->deadline : NO_DEADLINE,
    };
}

enum store_status collection_put_at(struct collection *collection, const struct lookup *lookup,
                                    const struct element *element)
{
    const struct collection_kind *kind = collection->kind;
    struct element stored = without_unused_fields(kind, element);
    bool replaces = lookup->is_found || lookup->is_expired;
    size_t count = collection->count + !replaces;
    size_t bytes = collection->bytes + element_bytes(kind, &stored) -
                   (replaces ? element_bytes(kind, &lookup->element) : 0);

    if (replaces && !kind->has_values && lookup->element.order == stored.order)
        return STORE_OK;
    report_edit(collection, CHANGE_PUTTING, &stored, 0, 0);

    bool was_packed = is_packed(collection);
    enum store_status status = prepare(collection, &stored, count, bytes);

    if (status != STORE_OK)
        return status;
    if (is_packed(collection))
        put_in_packed(collection, &stored, lookup->position, replaces);
    else if (was_packed ? !tree_collection_insert(collection, 0, &stored)
                        : !tree_collection_put(collection, lookup, &stored))
        return STORE_NO_MEMORY;
    collection->expired -= lookup->is_expired;
    note_added(collection, &stored, count, bytes);
    if (is_packed(collection) && ++collection->packed.puts == PUTS_BEFORE_INDEX)
        packed_build_index(collection);
    return STORE_OK;
}

enum store_status collection_put(struct collection *collection, const struct element *element)
{
    struct lookup lookup;

    collection_look_up(collection, element->key, &lookup);
    return collection_put_at(collection, &lookup, element);
}

/* Fields may expire in the middle of a commit, and their own commit then reports nothing. */
static void begin_commit(struct collection *collection)
{
    if (collection->session->expiring == NOT_EXPIRING)
        collection->session->is_editing = collection->ref;
}

static enum store_status end_commit(struct collection *collection, enum store_status status)
{
    if (collection->session->expiring == NOT_EXPIRING)
        collection->session->is_editing = false;
    collection->has_reported_edits &= status != STORE_OK;
    return status;
}

enum store_status collection_put_and_commit(struct collection *collection,
                                            const struct lookup *lookup,
                                            const struct element *element)
{
    bool is_overwrite = lookup->is_found && collection->kind->has_values && element->value.len &&
                        lookup->element.value.len == element->value.len &&
                        !lookup->element.value.stored_len &&
                        lookup->element.deadline == element->deadline;
    bool is_in_place = is_packed(collection)
                           ? !collection->packed.is_changed && !collection->packed.is_compressed
                           : !collection->session->journal.is_on;

    if (!is_overwrite || !is_in_place) {
        enum store_status status = collection_put_at(collection, lookup, element);

        return status == STORE_OK ? collection_commit(collection) : status;
    }
    report_edit(collection, CHANGE_PUTTING, element, 0, 0);
    if (is_packed(collection)) {
        begin_commit(collection);
        return end_commit(collection, packed_overwrite(collection, lookup->position, element));
    }
    record_overwrite(&collection->session->store->pool, lookup->element.value, element->value);
    return collection_commit(collection);
}

enum store_status collection_set_deadline(struct collection *hash, const struct lookup *lookup,
                                          msec_t deadline)
{
    if (deadline == lookup->element.deadline)
        return STORE_OK;

    struct element field = lookup->element;

    field.deadline = deadline;
    report_edit(hash, CHANGE_SETTING_DEADLINE, &field, 0, 0);

    bool is_set = begin_change(hash) && make_room_for_deadlines(hash) &&
                  (is_packed(hash) ? packed_set_deadline(hash, lookup->position.rank, deadline)
                                   : tree_collection_set_deadline(hash, lookup, deadline));

    return is_set ? STORE_OK : STORE_NO_MEMORY;
}

enum store_status collection_splice(struct collection *collection, size_t rank, size_t replaced,
                                    struct paged_slice value)
{
    struct element element = {paged_slice_of("", 0), value, 0, NO_DEADLINE};
    size_t count = collection->count + 1 - replaced;
    size_t bytes = collection->bytes + element_bytes(collection->kind, &element);

    INVARIANT(rank + replaced <= collection->count);
    if (replaced) {
        struct element old = collection_at(collection, rank);

        bytes -= element_bytes(collection->kind, &old);
    }
    report_edit(collection, CHANGE_PUTTING, &element, rank, replaced);

    enum store_status status = prepare(collection, &element, count, bytes);

    if (status != STORE_OK)
        return status;
    if (is_packed(collection))
        packed_splice(collection, packed_seek(collection, rank), replaced, &element);
    else if (!tree_collection_insert(collection, rank, &element) ||
             !tree_collection_remove_range(collection, rank + 1, replaced, &(size_t){0}))
        return STORE_NO_MEMORY;
    note_added(collection, &element, count, bytes);
    return STORE_OK;
}

enum store_status collection_push(struct collection *collection, enum list_end end,
                                  struct paged_slice value)
{
    return collection_splice(collection, end == LIST_FRONT ? 0 : collection->count, 0, value);
}

enum store_status collection_add(struct collection *collection, const struct element *element)
{
    return collection->kind->has_keys ? collection_put(collection, element)
                                      : collection_push(collection, LIST_BACK, element->value);
}

bool collection_remove(struct collection *collection, struct paged_slice key)
{
    struct lookup old;

    collection_look_up(collection, key, &old);
    if (!old.is_found)
        return false;
    report_edit(collection, CHANGE_REMOVING, &(struct element){.key = key}, 0, 0);
    if (!begin_change(collection))
        return false;
    if (is_packed(collection))
        packed_splice(collection, old.position, 1, NULL);
    else if (!tree_collection_remove(collection, &old))
        return false;
    collection->count--;
    collection->bytes -= element_bytes(collection->kind, &old.element);
    return true;
}

/* Returns the bytes of the keys and values that it has removed. */
static size_t remove_packed_range(struct collection *collection, size_t rank, size_t count)
{
    size_t old_size = collection->packed.size;

    packed_splice(collection, packed_seek(collection, rank), count, NULL);
    return old_size - collection->packed.size - count * collection->packed.row_bytes;
}

bool collection_remove_range(struct collection *collection, size_t rank, size_t count)
{
    size_t payload = 0;

    INVARIANT(rank + count <= collection->count);
    /* The commit deletes an empty collection's key, which frees all its pages in one step. */
    if (count == collection->count) {
        collection->count = collection->bytes = 0;
        return true;
    }
    if (count)
        report_edit(collection, CHANGE_REMOVING, NULL, rank, count);
    if (!begin_change(collection))
        return false;
    if (is_packed(collection))
        payload = remove_packed_range(collection, rank, count);
    else if (!tree_collection_remove_range(collection, rank, count, &payload))
        return false;
    collection->count -= count;
    collection->bytes -= payload + count * element_bytes(collection->kind, &(struct element){0});
    return true;
}

/* Committing. */

/* A tree's pages are changed in place, so its entry needs only the new roots. */
static void write_back_roots(struct collection *collection)
{
    struct store_session *session = collection->session;

    if (collection->form != FORM_STORED_TREE || !collection->is_changed)
        return;
    INVARIANT(collection->ref == session->op.in_use);

    struct shard *shard = shard_for(session, collection->key.hash);
    struct entry_location location = {collection->ref,
                                      .entry = entry_at(shard->index.pool, collection->ref)};

    collection->trees.bytes = collection->bytes;
    collection->is_changed = false;
    shard_uncount(shard, &location);
    entry_write(shard->index.pool, &location.entry, 0, sizeof collection->trees,
                &collection->trees);
    shard_count(shard, &location);
}

static enum store_status commit_new_tree(struct collection *collection)
{
    compress_note_commit(collection);
    collection->attrs.has_extent = true;
    if (collection->attrs.type == STORE_HASH)
        collection->attrs.fields = tree_collection_deadlines(collection);
    collection->trees.bytes = collection->bytes;

    enum store_status status = store_put(collection->session, &collection->key, &collection->trees,
                                         sizeof collection->trees, &collection->attrs);

    if (status == STORE_OK)
        collection->trees = (struct tree_collection){0}; /* the entry owns the pages now */
    return status;
}

static void commit_stored_tree(struct collection *collection)
{
    if (UNLIKELY(collection->attrs.fields.first))
        edit_set_fields(collection->session, &collection->key,
                        tree_collection_deadlines(collection));
    session_report(collection->session, CHANGE_WRITTEN, &collection->key);
}

static enum store_status commit(struct collection *collection)
{
    struct store_session *session = collection->session;

    INVARIANT(collection->key.data);
    write_back_roots(collection);
    if (UNLIKELY(session->journal.has_failed))
        return STORE_NO_MEMORY;
    if (!collection_count(collection))
        edit_delete(session, &collection->key, collection->ref ? CHANGE_EMPTIED : CHANGE_DELETED);
    else if (collection->form == FORM_NEW_TREE)
        return commit_new_tree(collection);
    else if (is_packed(collection))
        return packed_commit(collection);
    else
        commit_stored_tree(collection);
    return STORE_OK;
}

/* A cache that may not evict must keep room to send the longest element. The floor rises last, or
 * it could refuse the very write for which it has risen. */
enum store_status collection_commit(struct collection *collection)
{
    begin_commit(collection);

    enum store_status status = end_commit(collection, commit(collection));

    if (UNLIKELY(collection->longest_added >= PAGE_BYTES) && status == STORE_OK)
        floor_note_value(collection->session->store, collection->longest_added);
    return status;
}

void collection_report_write(struct collection *collection)
{
    collection->session->is_editing = true;
    session_report(collection->session, CHANGE_WRITTEN, &collection->key);
    collection->session->is_editing = false;
}

/* A stored tree that was changed and not committed is about to be undone, and its entry must then
 * own the right pages. */
void collection_close(struct collection *collection)
{
    if (UNLIKELY(collection->has_reported_edits))
        report_edit_now(collection, CHANGE_ABANDONED, (struct store_edit){0});
    write_back_roots(collection);
    if (collection->form == FORM_NEW_TREE)
        free_trees(collection);
    packed_close(collection);
}
