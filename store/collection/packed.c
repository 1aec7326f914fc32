#include "store/collection/packed.h"

#include "store/collection/record.h"
#include "store/core/internal.h"
#include "store/heap.h"

#define MAX_ELEMENTS 256
/* A few large elements stay packed too: a tree would round each up to pages. */
#define FEW_ELEMENTS 8
#define MAX_BYTES_OF_FEW (256 * KIB)

/* The bytes of some records. */
struct byte_range {
    size_t start, end;
};

static const struct pool *pool_of(const struct collection *collection)
{
    return &collection->session->store->pool;
}

/* Reads the record after a span, which then becomes that record's. False at the end. */
static bool next(const struct collection *collection, struct byte_range *range,
                 struct element *element)
{
    range->start = range->end;
    if (range->start == collection->packed_len)
        return false;
    range->end +=
        record_read(&collection->kind->packed, collection->packed + range->start, element);
    return true;
}

bool packed_suits(size_t count, size_t bytes)
{
    return count <= FEW_ELEMENTS ? bytes <= MAX_BYTES_OF_FEW
                                 : count <= MAX_ELEMENTS && bytes <= PACKED_BYTES;
}

static bool make_copy_room(struct collection *collection, size_t bytes)
{
    if (bytes <= collection->copy_capacity)
        return true;

    bool is_own = collection->copy == collection->own_copy;
    char *copy = store_realloc(collection->session, is_own ? NULL : collection->copy, bytes);

    if (!copy)
        return false;
    if (!is_own)
        collection->packed = copy;
    collection->copy = copy;
    collection->copy_capacity = bytes;
    return true;
}

bool packed_prepare(struct collection *collection, size_t more)
{
    if (!make_copy_room(collection, collection->packed_len + more))
        return false;
    if (collection->packed != collection->copy)
        collection->packed = memcpy(collection->copy, collection->packed, collection->packed_len);
    return true;
}

bool packed_load(struct collection *collection, const struct store_item *item)
{
    struct element element;

    if (!item->value) {
        if (!make_copy_room(collection, item->size))
            return false;
        store_read(collection->session, item, 0, item->size, collection->copy);
    }
    collection->packed = item->value ? item->value : collection->copy;
    collection->packed_len = item->size;
    for (struct byte_range range = {0}; next(collection, &range, &element); collection->count++)
        collection->bytes += element_bytes(collection->kind, &element);
    return true;
}

void packed_release(struct collection *collection)
{
    if (collection->copy != collection->own_copy)
        store_free(collection->session, collection->copy);
}

/* An empty span at the end, if the key is not there. */
static struct byte_range locate(const struct collection *collection, struct paged_slice key,
                                struct element *element)
{
    struct byte_range range = {0};

    while (next(collection, &range, element) &&
           (element->key.len != key.len ||
            paged_slice_compare(pool_of(collection), element->key, key)))
        continue;
    return range;
}

bool packed_find(const struct collection *collection, struct paged_slice key,
                 struct element *element)
{
    struct byte_range range = locate(collection, key, element);

    return range.start < range.end;
}

/* Counts the records that are less than this order and key, and gives where they end. */
static size_t count_less(const struct collection *collection, uint64_t order,
                         struct paged_slice key, size_t *end)
{
    struct byte_range range = {0};
    struct element element;
    size_t rank = 0;

    while (next(collection, &range, &element) &&
           (element.order != order
                ? element.order < order
                : paged_slice_compare(pool_of(collection), element.key, key) < 0))
        rank++;
    *end = range.start;
    return rank;
}

size_t packed_rank(const struct collection *collection, uint64_t order)
{
    size_t end;

    return count_less(collection, order, paged_slice_of("", 0), &end);
}

static size_t skip(const struct collection *collection, size_t offset, size_t count)
{
    struct byte_range range = {.end = offset};
    struct element element;

    while (count--)
        next(collection, &range, &element);
    return range.end;
}

void packed_each(const struct collection *collection, size_t rank, size_t count, element_fn *visit,
                 void *context)
{
    struct byte_range range = {.end = skip(collection, 0, rank)};
    struct element element;

    while (count-- && next(collection, &range, &element) && visit(context, &element))
        continue;
}

/* Puts an element, or nothing, in place of a span. */
static void splice(struct collection *collection, struct byte_range range,
                   const struct element *element)
{
    const struct record_format *format = &collection->kind->packed;
    size_t size = element ? record_size(format, element) : 0;
    char *at = collection->copy + range.start;

    memmove(at + size, collection->copy + range.end, collection->packed_len - range.end);
    if (element)
        record_write(pool_of(collection), format, element, 0, at);
    collection->packed_len += size - (range.end - range.start);
}

void packed_put(struct collection *collection, const struct element *element)
{
    struct element old;
    struct byte_range range = locate(collection, element->key, &old);

    if (collection->kind->is_sorted) {
        splice(collection, range, NULL);
        count_less(collection, element->order, element->key, &range.start);
        range.end = range.start;
    }
    splice(collection, range, element);
}

void packed_push(struct collection *collection, enum list_end end, const struct element *element)
{
    size_t at = end == LIST_FRONT ? 0 : collection->packed_len;

    splice(collection, (struct byte_range){at, at}, element);
}

void packed_remove(struct collection *collection, struct paged_slice key)
{
    struct element old;

    splice(collection, locate(collection, key, &old), NULL);
}

void packed_remove_range(struct collection *collection, size_t rank, size_t count)
{
    size_t start = skip(collection, 0, rank);

    splice(collection, (struct byte_range){start, skip(collection, start, count)}, NULL);
}
