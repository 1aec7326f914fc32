#include "store/collection/tree_collection.h"

#include "store/collection/compressing.h"
#include "store/collection/tree.h"
#include "store/core/internal.h"
#include "store/heap.h"

#define MIN_LOGGING_BYTES (256 * KIB)
#define DEADLINE_SHIFT 18 /* in an order, below which are the top bits of the field's hash */
#define HASH_SHIFT (32 - DEADLINE_SHIFT)

_Static_assert(offsetof(struct tree_collection, compressed) == sizeof(struct store_extent),
               "the shard reads the totals there");
_Static_assert(LAST_FIELD_DEADLINE == UINT64_MAX >> DEADLINE_SHIFT, "a deadline fits in an order");

void tree_collection_open(struct collection *collection, uint32_t ref)
{
    const struct pool *pool = &collection->session->store->pool;
    struct tree_collection *trees = &collection->trees;
    struct entry entry = entry_at(pool, ref);

    entry_read(pool, &entry, 0, sizeof *trees, trees);
    collection->form = FORM_STORED_TREE;
    collection->ref = ref;
    collection->count = MAX(trees->by_key.count, trees->by_order.count);
    collection->bytes = trees->bytes;
}

static struct tree by_key(const struct collection *collection)
{
    return tree_of(collection, &collection->trees.by_key, &collection->kind->by_key);
}

static struct tree by_order(const struct collection *collection)
{
    return tree_of(collection, &collection->trees.by_order, &collection->kind->by_order);
}

/* The ranks of a hash or a set follow the hashes of its keys. */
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

/* Makes the value of a record readable. */
static void locate_value(const struct collection *collection, struct paged_slice *value)
{
    if (!value->is_reference)
        return;
    value->page = collection->trees.log.page;
    value->height = (uint8_t)collection->trees.log.height;
    value->is_reference = false;
}

/* Converts a record of the tree by_key, whose order is a hash, to its element. */
static void convert_to_element(const struct collection *collection, struct element *record)
{
    record->order = 0;
    locate_value(collection, &record->value);
    if (collection->kind->is_sorted) {
        paged_slice_copy(&collection->session->store->pool, record->value, (char *)&record->order);
        record->value = paged_slice_of("", 0);
    }
}

void tree_collection_look_up(const struct collection *collection, struct paged_slice key,
                             struct lookup *lookup)
{
    struct tree tree = by_key(collection);
    struct element *found = &lookup->element;

    lookup->hash = hash_of(collection, key);
    tree_seek(&tree, lookup->hash, key, &lookup->path);
    lookup->is_expired = false;
    lookup->is_found = tree_read(&tree, &lookup->path, found) && found->order == lookup->hash &&
                       paged_slice_compare(tree.reservation->pool, found->key, key) == 0;
    if (lookup->is_found)
        convert_to_element(collection, found);
}

bool tree_collection_find_rank(const struct collection *collection, struct paged_slice key,
                               size_t *rank)
{
    struct tree tree = ranked_tree(collection);
    struct lookup lookup;

    tree_collection_look_up(collection, key, &lookup);
    if (!lookup.is_found)
        return false;
    if (collection->kind->is_sorted)
        tree_seek(&tree, lookup.element.order, key, &lookup.path);
    *rank = tree_rank(&tree, &lookup.path);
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
        locate_value(collection, &element.value);
        if (!visit(context, &element))
            return;
    }
}

/* The cursor is the next hash, so keys with equal hashes must be visited in the same call. */
uint64_t tree_collection_scan(const struct collection *collection, struct hash_range range,
                              struct scan_limits limits, element_fn *visit, void *context)
{
    struct tree tree = by_key(collection);
    struct element record;
    struct path path;

    tree_seek(&tree, range.start, paged_slice_of("", 0), &path);
    for (size_t visited = 0, bytes = 0;
         tree_read(&tree, &path, &record) && record.order < range.end;
         tree_advance(&path), visited++) {
        if (visited && (visited >= limits.count || bytes >= limits.bytes) &&
            record.order != range.start)
            return record.order;
        range.start = record.order;
        convert_to_element(collection, &record);
        bytes += record.key.len + record.value.len;
        if (!visit(context, &record))
            break;
    }
    return 0;
}

/* The record in the tree by_order that stands for a field with this hash and deadline. It holds no
 * name: enough of the hash is there to find the field among a few. */
static struct element due_record(uint64_t hash, msec_t deadline)
{
    return (struct element){.order = (uint64_t)deadline << DEADLINE_SHIFT | hash >> HASH_SHIFT};
}

size_t tree_collection_count_expired(const struct collection *hash, msec_t now)
{
    return tree_collection_rank(hash, due_record(0, now).order);
}

static uint64_t order_at(const struct collection *hash, size_t rank)
{
    struct tree tree = by_order(hash);
    struct element record;
    struct path path;

    tree_seek_rank(&tree, rank, &path);
    INVARIANT(tree_read(&tree, &path, &record));
    return record.order;
}

struct field_deadlines tree_collection_deadlines(const struct collection *hash)
{
    size_t count = hash->trees.by_order.count;

    if (!count)
        return (struct field_deadlines){0};
    return (struct field_deadlines){
        (msec_t)(order_at(hash, 0) >> DEADLINE_SHIFT),
        count < hash->count ? FIELD_NEVER : (msec_t)(order_at(hash, count - 1) >> DEADLINE_SHIFT),
        (uint32_t)hash->count};
}

struct lookup tree_collection_first_due(const struct collection *hash)
{
    struct tree keys = by_key(hash);
    uint64_t order = order_at(hash, 0);
    struct lookup field = {.is_expired = true};

    tree_seek(&keys, order % BIT(DEADLINE_SHIFT) << HASH_SHIFT, paged_slice_of("", 0), &field.path);
    for (;; tree_advance(&field.path)) {
        INVARIANT(tree_read(&keys, &field.path, &field.element));
        field.hash = (uint32_t)field.element.order;
        if (due_record(field.hash, field.element.deadline).order == order)
            break;
    }
    convert_to_element(hash, &field.element);
    return field;
}

/* Reserves for one change of each tree but the log. */
static bool reserve(struct collection *collection, size_t bytes, size_t records)
{
    struct tree keys = by_key(collection), orders = by_order(collection);

    return tree_reserve(collection, bytes, tree_changed_pages(&keys) + tree_changed_pages(&orders),
                        records);
}

/* `sign` is 1 or -1. */
static void count_value(struct collection *collection, struct paged_slice value, uint64_t sign)
{
    struct compressed_elements *totals = &collection->trees.compressed;

    if (!value.stored_len)
        return;
    totals->count += sign;
    totals->stored_bytes += sign * value.stored_len;
    totals->plain_bytes += sign * value.len;
    totals->plain_bytes_with[value.dictionary] += sign * value.len;
}

static bool remove_value(struct collection *collection, struct paged_slice value)
{
    count_value(collection, value, -1UL);
    return value_log_remove(collection, log_span_of(value));
}

/* A log starts with a page or two that it hardly uses, which only a large collection wins back. */
static bool logs_plain_value(const struct collection *collection, size_t len)
{
    return is_worth_logging(collection->kind, len) && collection->bytes + len > MIN_LOGGING_BYTES &&
           !collection->session->keeps_earlier_layout;
}

/* Gives a value the form that its record is to have. A compressed one is always logged. */
static bool place_value(struct collection *collection, struct paged_slice *value)
{
    char *memory = compress_new_value(collection, value);
    bool is_logged = value->stored_len || logs_plain_value(collection, value->len);
    bool is_placed = !is_logged || value_log_append(collection, value);

    if (is_placed)
        count_value(collection, *value, 1);
    store_free(collection->session, memory);
    return is_placed;
}

/* Like reserve(), for adding a record. If it fails, the value that was placed is removed again. */
static bool reserve_for(struct collection *collection, size_t bytes, const struct element *record)
{
    if (reserve(collection, bytes, 1))
        return true;
    if (record->value.is_reference)
        remove_value(collection, record->value);
    return false;
}

/* Removes the record that a member, or a field with a deadline, has in the tree by_order. Only a
 * member needs its `key`, for which the lookup's may have moved. */
static void remove_ordered(const struct collection *collection, const struct lookup *old,
                           struct paged_slice key)
{
    if (!collection->kind->is_sorted && LIKELY(!old->element.deadline))
        return;

    struct tree orders = by_order(collection);
    struct element record = collection->kind->is_sorted
                                ? (struct element){key, .order = old->element.order}
                                : due_record(old->hash, old->element.deadline);
    struct path path;

    tree_seek(&orders, record.order, record.key, &path);
    INVARIANT(tree_read(&orders, &path, &record));
    tree_remove(&orders, &path, 1);
}

/* A record is replaced by inserting the new one in front of it, and then calling this. */
static void remove_replaced(const struct tree *keys, uint32_t hash, struct paged_slice key)
{
    struct element record;
    struct path path;

    tree_seek(keys, hash, key, &path);
    INVARIANT(tree_read(keys, &path, &record));
    tree_advance(&path);
    INVARIANT(tree_read(keys, &path, &record) && record.order == hash);
    tree_remove(keys, &path, 1);
}

bool tree_collection_put(struct collection *collection, const struct lookup *old,
                         const struct element *element)
{
    struct tree keys = by_key(collection), orders = by_order(collection);
    struct element hashed = {element->key, element->value, old->hash, element->deadline}, due;
    const struct element *ordered = NULL;
    bool replaces = old->is_found || old->is_expired;
    struct path order_path;
    size_t cost = 0;

    if (!place_value(collection, &hashed.value))
        return false;
    if (collection->kind->is_sorted) {
        hashed.value = paged_slice_of(&element->order, sizeof element->order);
        ordered = element;
    } else if (UNLIKELY(element->deadline)) {
        due = due_record(old->hash, element->deadline);
        ordered = &due;
        keys.shares_leaves = orders.shares_leaves = true; /* which pays for the second tree */
    }
    if (ordered) {
        tree_seek(&orders, ordered->order, ordered->key, &order_path);
        cost = tree_insert_cost(&orders, &order_path, ordered);
    }

    bool overwrites = replaces && tree_may_overwrite(&keys, &old->path, &hashed);

    cost += overwrites ? 0 : tree_insert_cost(&keys, &old->path, &hashed);
    if (!reserve_for(collection, cost, &hashed))
        return false;
    (overwrites ? tree_overwrite : tree_insert)(&keys, &old->path, &hashed);
    if (ordered)
        tree_insert(&orders, &order_path, ordered);
    if (!replaces)
        return true;
    if (!reserve(collection, 0, 1))
        return false;
    if (!overwrites)
        remove_replaced(&keys, old->hash, element->key);
    remove_ordered(collection, old, element->key);
    return remove_value(collection, old->element.value);
}

/* Replaces a field's record by one with a deadline. A value in the log stays where it is. The
 * record is written from a copy, since inserting moves the old one. */
OUT_OF_LINE static bool widen_record(struct collection *hash, const struct lookup *field,
                                     msec_t deadline, size_t other_cost)
{
    struct tree keys = by_key(hash);
    struct path path = field->path;
    struct element record;
    char copy[RECORD_MAX_INLINE];

    INVARIANT(tree_read(&keys, &path, &record));
    record.deadline = deadline;
    if (!reserve(hash, tree_insert_cost(&keys, &path, &record) + other_cost, 1))
        return false;

    size_t payload = record.key.len + (record.value.is_reference ? 0 : record.value.len);

    record.key.rest = memcpy(copy, record.key.rest, payload - record.key.paged);
    if (!record.value.is_reference)
        record.value.rest = copy;
    keys.shares_leaves = true;
    tree_insert(&keys, &path, &record);
    if (hash->shares_pages && !reserve(hash, other_cost, 1))
        return false;
    remove_replaced(&keys, field->hash, record.key);
    return true;
}

bool tree_collection_set_deadline(struct collection *hash, const struct lookup *field,
                                  msec_t deadline)
{
    struct tree keys = by_key(hash), orders = by_order(hash);
    struct element due = due_record(field->hash, deadline);
    struct path order_path;

    tree_seek(&orders, due.order, due.key, &order_path);
    orders.shares_leaves = true;

    size_t cost = deadline ? tree_insert_cost(&orders, &order_path, &due) : 0;

    if (!reserve(hash, cost, 1) || (!tree_set_deadline(&keys, &field->path, deadline) &&
                                    !widen_record(hash, field, deadline, cost)))
        return false;
    if (deadline)
        tree_insert(&orders, &order_path, &due);
    if (field->element.deadline && !reserve(hash, 0, 1))
        return false;
    remove_ordered(hash, field, due.key);
    return true;
}

bool tree_collection_insert(struct collection *collection, size_t rank,
                            const struct element *element)
{
    struct tree tree = by_order(collection);
    struct element record = *element;
    struct lookup place;

    if (collection->kind->has_keys) {
        tree_collection_look_up(collection, element->key, &place);
        return tree_collection_put(collection, &place, element);
    }
    tree_seek_rank(&tree, rank, &place.path);
    if (!place_value(collection, &record.value) ||
        !reserve_for(collection, tree_insert_cost(&tree, &place.path, &record), &record))
        return false;
    tree_insert(&tree, &place.path, &record);
    return true;
}

bool tree_collection_remove(struct collection *collection, const struct lookup *old)
{
    struct tree keys = by_key(collection);

    if (!reserve(collection, 0, 1))
        return false;
    remove_ordered(collection, old, old->element.key);
    tree_remove(&keys, &old->path, 1);
    return remove_value(collection, old->element.value);
}

/* Removes a sorted set's member from the tree by_key only. */
static bool remove_by_key(void *context, const struct element *member)
{
    struct collection *collection = context;
    struct tree keys = by_key(collection);
    struct lookup lookup;

    if (!reserve(collection, 0, 1))
        return false;
    tree_collection_look_up(collection, member->key, &lookup);
    INVARIANT(lookup.is_found);
    tree_remove(&keys, &lookup.path, 1);
    return true;
}

struct log_removal {
    struct collection *collection;
    struct log_span span; /* of the values that have yet to be removed */
};

/* The values of neighbours in a list are usually neighbours in the log, and are removed together.
 */
static bool remove_from_log(void *context, const struct element *element)
{
    struct log_removal *removal = context;
    struct log_span span = log_span_of(element->value), earlier = removal->span;

    if (!element->value.is_logged)
        return true;
    count_value(removal->collection, element->value, -1UL);
    if (span.start == earlier.end || span.end == earlier.start) {
        removal->span =
            (struct log_span){MIN(span.start, earlier.start), MAX(span.end, earlier.end)};
        return true;
    }
    removal->span = span;
    return value_log_remove(removal->collection, earlier);
}

/* Works a leaf at a time. If removing from another tree fails, so does the next reservation. */
bool tree_collection_remove_range(struct collection *collection, size_t rank, size_t count,
                                  size_t *payload)
{
    struct tree tree = ranked_tree(collection);

    if (collection->kind->is_sorted && count)
        tree_collection_each(collection, rank, count, remove_by_key, collection);
    if (collection->trees.log.count && count) {
        struct log_removal removal = {.collection = collection};

        tree_collection_each(collection, rank, count, remove_from_log, &removal);
        value_log_remove(collection, removal.span);
    }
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
