#include "server/commands/collections/element_reply.h"

#include "protocol/glob.h"
#include "protocol/number.h"
#include "server/commands/keyspace/scan.h"
#include "store/score.h"

struct element_listing {
    struct call *call;
    const struct collection *collection;
    unsigned parts;

    /* Only for a scan. */
    const struct glob *pattern;
    size_t listed;
};

const char *reply_element_bytes(struct call *call, const struct collection *collection,
                                struct paged_slice slice)
{
    char *to = reply_bulk_space(call->out, slice.len);

    if (to)
        collection_read(collection, slice, 0, slice.len, to);
    return to;
}

static bool is_paired(const struct call *call, unsigned parts)
{
    return parts & ALWAYS_IN_PAIRS || (parts & IN_PAIRS && call->out->resp3);
}

static size_t replies_per_element(const struct call *call, unsigned parts)
{
    return parts & WITH_KEY && parts & (WITH_VALUE | WITH_SCORE) && !is_paired(call, parts) ? 2 : 1;
}

void reply_element(struct call *call, const struct collection *collection,
                   const struct element *element, unsigned parts)
{
    if (is_paired(call, parts))
        reply_array(call->out, 2);
    if (parts & WITH_KEY)
        reply_element_bytes(call, collection, element->key);
    if (parts & WITH_VALUE)
        reply_element_bytes(call, collection, element->value);
    if (parts & WITH_SCORE)
        reply_double(call->out, score_from_order(element->order));
}

void reply_elements_header(struct call *call, size_t count, unsigned parts)
{
    reply_array(call->out, count * replies_per_element(call, parts));
}

static bool list_element(void *context, const struct element *element)
{
    const struct element_listing *listing = context;

    reply_element(listing->call, listing->collection, element, listing->parts);
    return !listing->call->out->failed;
}

void reply_range(struct call *call, const struct collection *collection, struct rank_range range,
                 unsigned parts)
{
    struct element_listing listing = {.call = call, .collection = collection, .parts = parts};

    (parts & REVERSED ? collection_each_reversed : collection_each)(
        collection, range.rank, range.count, list_element, &listing);
}

void reply_range_array(struct call *call, const struct collection *collection,
                       struct rank_range range, unsigned parts)
{
    reply_elements_header(call, range.count, parts);
    reply_range(call, collection, range, parts);
}

/* A long key is not contiguous in the store, so the pattern is matched against the reply's copy. */
static bool list_if_matching(void *context, const struct element *element)
{
    struct element_listing *listing = context;
    struct call *call = listing->call;
    size_t mark = call->out->len;
    struct slice key = {reply_element_bytes(call, listing->collection, element->key),
                        element->key.len};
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

    cursor =
        exists ? collection_scan(collection, cursor, options.count, list_if_matching, &listing) : 0;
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
