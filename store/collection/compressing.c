#include "store/collection/compressing.h"

#include "store/collection.h"
#include "store/collection/tree_collection.h"
#include "store/compression/elements.h"
#include "store/compression/screening.h"
#include "store/heap.h"

/* A dictionary learns from a few values of each key, and its sampling ends after many that add
 * nothing. So only a few of a collection's values are offered. */
#define VALUES_PER_SAMPLE 8
#define WORK_PER_ELEMENT 32

static bool may_compress(const struct collection *collection, struct paged_slice value)
{
    return collection->kind->has_values && collection->key.data &&
           value.len >= MIN_COMPRESSED_ELEMENT && value.len <= MAX_LOGGED;
}

/* `len` bytes count toward an early pass. */
static void leave_for_pass(struct collection *collection, size_t len)
{
    struct shard *shard = shard_for(collection->session, collection->key.hash);

    collection->trees.has_untried = true;
    screening_defer(collection->session, shard, len);
    shard->compression.untried = MAX(shard->compression.untried, 1);
}

/* The position in the log serves as a random number. */
static bool is_sample(const struct collection *collection, struct paged_slice value)
{
    return collection->trees.log_end / value.len % VALUES_PER_SAMPLE == 0;
}

char *compress_new_value(struct collection *collection, struct paged_slice *value)
{
    struct encoded_element result = {.is_untried = true};

    if (value->stored_len || !may_compress(collection, *value))
        return NULL;
    /* Without the lock, a dictionary could be freed before the commit counts its values. */
    if (UNLIKELY(!session_holds(collection->session,
                                shard_number(collection->session->store, collection->key.hash)))) {
        collection->unlocked_bytes += value->len;
        if (compression_is_needed(collection->session))
            collection->session->compression.written += value->len;
        return NULL;
    }
    if (compression_is_needed(collection->session) && may_have_log(collection, value->len) &&
        !collection->session->keeps_earlier_layout)
        result = element_encode(collection->session, collection->key.hash, value,
                                is_sample(collection, *value));
    if (result.is_untried)
        leave_for_pass(collection, collection->session->keeps_earlier_layout ? 0 : value->len);
    return result.memory;
}

void compress_note_commit(struct collection *collection)
{
    if (collection->unlocked_bytes)
        leave_for_pass(collection, collection->unlocked_bytes);
}

static bool needs_replaced_dictionary(const struct collection *collection)
{
    for (unsigned number = 1; number < STORE_DICTIONARIES; number++) {
        if (collection->trees.compressed.plain_bytes_with[number] &&
            collection->session->store->compressor.replaced & BIT(number))
            return true;
    }
    return false;
}

static bool replace_at(struct collection *collection, size_t rank, const struct element *element)
{
    return tree_collection_insert(collection, rank, element) &&
           (collection->kind->has_keys ||
            tree_collection_remove_range(collection, rank + 1, 1, &(size_t){0}));
}

/* What a sample that awaits a training counts toward the next pass. That is due when such bytes are
 * a part of the shard's cells, so they are scaled as if the extents were cells too. Passes then
 * repeat at once only while they feed the training well. */
static size_t awaiting_bytes(const struct collection *collection, size_t len)
{
    const struct shard *shard = shard_for(collection->session, collection->key.hash);
    size_t cells = cells_bytes(&shard->cells);

    return VALUES_PER_SAMPLE * len * cells / (cells + RELAXED_LOAD(shard->extent_bytes));
}

/* Works on a copy, since adding an element moves its neighbours. Returns false if there is no
 * memory. */
static bool compress_at(struct collection *collection, size_t rank, const struct element *old)
{
    struct store_session *session = collection->session;
    char *copy = store_alloc(session, old->key.len + old->value.len);

    if (!copy)
        return false;

    struct element element = {paged_slice_of(copy, old->key.len),
                              .value = paged_slice_of(copy + old->key.len, old->value.len),
                              .deadline = old->deadline};

    collection_copy_slice(session, old->key, copy);
    collection_copy_slice(session, old->value, copy + old->key.len);

    bool is_offered = rank % VALUES_PER_SAMPLE == 0;
    struct encoded_element result =
        element_encode(session, collection->key.hash, &element.value, is_offered);
    bool is_done = !result.lacks_memory;

    if (is_done && result.is_untried)
        leave_for_pass(collection, is_offered ? awaiting_bytes(collection, old->value.len) : 0);
    else if (is_done && (result.memory || old->value.stored_len))
        is_done = replace_at(collection, rank, &element);
    store_free(session, result.memory);
    store_free(session, copy);
    return is_done;
}

/* The ranks are visited downward. Those that a client shifts meanwhile may be missed. */
static size_t continue_pass(struct collection *collection)
{
    struct tree_collection *trees = &collection->trees;
    uint64_t replaced = collection->session->store->compressor.replaced;
    size_t work = 0;

    trees->unvisited = (uint32_t)MIN(trees->unvisited, collection->count);
    while (trees->unvisited && work < BLOCK_BYTES) {
        struct element element = collection_at(collection, --trees->unvisited);

        work += WORK_PER_ELEMENT;
        if (element.value.stored_len ? !(replaced & BIT(element.value.dictionary))
                                     : !may_compress(collection, element.value))
            continue;
        work += element.value.len;
        if (!compress_at(collection, trees->unvisited, &element)) {
            leave_for_pass(collection, 0);
            trees->unvisited = 0;
        }
    }
    return work;
}

size_t compress_old_values(struct store_session *session, uint32_t ref, bool *has_more)
{
    struct entry entry = entry_at(&session->store->pool, ref);
    struct store_key key = {"", .hash = entry_hash(&entry, session->store->seed)};
    struct collection collection;
    struct tree_collection *trees = &collection.trees;

    collection_start(&collection, session, &key, entry_type(&entry), COLLECTION_UNLIMITED);
    tree_collection_open(&collection, ref);
    if (!trees->unvisited && (needs_replaced_dictionary(&collection) ||
                              (trees->has_untried && may_have_log(&collection, 0)))) {
        trees->unvisited = (uint32_t)collection.count;
        trees->has_untried = false;
    }
    session->op.in_use = ref;
    collection.is_changed = trees->unvisited;

    size_t work = continue_pass(&collection);

    *has_more = trees->unvisited;
    collection_close(&collection);
    return WORK_PER_ELEMENT + work;
}
