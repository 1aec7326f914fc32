#include "server/commands/collections/element_reply.h"

#include "protocol/glob.h"
#include "protocol/number.h"
#include "server/commands/keyspace/scan.h"
#include "store/score.h"

#define BACKWARD_STEP 32

struct element_listing {
    struct call *call;
    const struct collection *collection;
    unsigned parts;

    /* For a scan. */
    const struct glob *pattern;
    size_t listed;
};

/* Returns where the bytes went, or NULL. */
static const char *copy_out(struct call *call, const struct collection *collection,
                            struct paged_slice slice)
{
    char *to = reply_bulk_space(call->out, slice.len);

    if (to)
        collection_read(collection, slice, 0, slice.len, to);
    return to;
}

void reply_element_bytes(struct call *call, const struct collection *collection,
                         struct paged_slice slice)
{
    copy_out(call, collection, slice);
}

static bool is_paired(const struct call *call, unsigned parts)
{
    return parts & IN_PAIRS && call->out->resp3;
}

static size_t replies_per_element(const struct call *call, unsigned parts)
{
    return parts & WITH_KEY && parts & (WITH_VALUE | WITH_SCORE) && !is_paired(call, parts) ? 2 : 1;
}

static bool reply_element(void *context, const struct element *element)
{
    const struct element_listing *listing = context;
    struct call *call = listing->call;

    if (is_paired(call, listing->parts))
        reply_array(call->out, 2);
    if (listing->parts & WITH_KEY)
        reply_element_bytes(call, listing->collection, element->key);
    if (listing->parts & WITH_VALUE)
        reply_element_bytes(call, listing->collection, element->value);
    if (listing->parts & WITH_SCORE)
        reply_double(call->out, score_from_order(element->order));
    return !call->out->failed;
}

static bool gather(void *context, const struct element *element)
{
    struct element **next = context;

    *(*next)++ = *element;
    return true;
}

/* The store walks only forward, so this takes a few at a time from the end. */
static void reply_backward(struct element_listing *listing, struct rank_range ranks)
{
    while (ranks.count && !listing->call->out->failed) {
        struct element elements[BACKWARD_STEP], *next = elements;
        size_t step = MIN(ranks.count, BACKWARD_STEP);

        ranks.count -= step;
        collection_each(listing->collection, ranks.rank + ranks.count, step, gather, &next);
        while (next > elements)
            reply_element(listing, --next);
    }
}

void reply_range(struct call *call, const struct collection *collection, struct rank_range ranks,
                 unsigned parts)
{
    struct element_listing listing = {.call = call, .collection = collection, .parts = parts};

    if (parts & REVERSED && ranks.count > 1)
        reply_backward(&listing, ranks);
    else if (ranks.count)
        collection_each(collection, ranks.rank, ranks.count, reply_element, &listing);
}

void reply_range_array(struct call *call, const struct collection *collection,
                       struct rank_range ranks, unsigned parts)
{
    reply_array(call->out, ranks.count * replies_per_element(call, parts));
    reply_range(call, collection, ranks, parts);
}

/* A long key is not in one piece in the store, so it is matched where it would be sent from. */
static bool reply_if_matching(void *context, const struct element *element)
{
    struct element_listing *listing = context;
    struct call *call = listing->call;
    size_t mark = call->out->len;
    struct slice key = {copy_out(call, listing->collection, element->key), element->key.len};
    char score[MAX_DOUBLE_TEXT];

    if (call->out->failed)
        return false;
    if (!glob_matches(listing->pattern, key)) {
        output_rewind(call->out, mark);
        return true;
    }
    if (listing->parts & WITH_VALUE)
        reply_element_bytes(call, listing->collection, element->value);
    if (listing->parts & WITH_SCORE) /* a string, even in RESP3 */
        reply_bulk(call->out,
                   (struct slice){score, format_double(score, score_from_order(element->order))});
    listing->listed += replies_per_element(call, listing->parts);
    return !call->out->failed;
}

static void scan_from(struct call *call, const struct collection *collection, uint64_t cursor,
                      unsigned parts)
{
    struct scan_options options;
    struct element_listing listing = {call, collection, parts, .pattern = &options.pattern};
    bool exists = collection_count(collection);

    if (exists && !scan_options_or_error(call, 3, WITHOUT_TYPE, &options))
        return;
    reply_array(call->out, 2);

    size_t mark = call->out->len;

    cursor = exists
                 ? collection_scan(collection, cursor, options.count, reply_if_matching, &listing)
                 : 0;
    reply_wrap_array(call->out, mark, listing.listed);
    reply_insert_bulk_uint(call->out, mark, cursor);
}

void scan_elements(struct call *call, enum store_type type, unsigned parts)
{
    struct collection collection;
    uint64_t cursor;

    if (!cursor_or_error(call, call->argv[2], &cursor) ||
        !open_or_error(call, 1, type, &collection))
        return;
    scan_from(call, &collection, cursor, parts);
    collection_close(&collection);
}
