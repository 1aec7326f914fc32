#include "server/commands/collections/element_reply.h"

#include "protocol/number.h"
#include "store/score.h"

#define SCORES_PER_SAMPLE 16

struct element_listing {
    struct call *call;
    unsigned parts;
    size_t max_len;       /* of the output, until the rest has been measured */
    size_t done, to_skip; /* elements */
    size_t bytes, scores, score_len;
};

const char *reply_element_bytes(struct call *call, struct paged_slice slice)
{
    char *to = reply_bulk_space(call->out, slice.len);

    if (to)
        collection_copy_slice(call->store, slice, to);
    return to;
}

static bool is_paired(const struct call *call, unsigned parts)
{
    return parts & ALWAYS_IN_PAIRS || (parts & IN_PAIRS && call->out->resp3);
}

static void reply_element(struct call *call, const struct element *element, unsigned parts)
{
    if (is_paired(call, parts))
        reply_array(call->out, 2);
    if (parts & WITH_KEY)
        reply_element_bytes(call, element->key);
    if (parts & WITH_VALUE)
        reply_element_bytes(call, element->value);
    if (parts & WITH_SCORE)
        reply_double(call->out, score_from_order(element->order));
}

void reply_elements_header(struct call *call, size_t count, unsigned parts)
{
    bool has_two_parts = parts & WITH_KEY && parts & (WITH_VALUE | WITH_SCORE);

    reply_array(call->out, has_two_parts && !is_paired(call, parts) ? 2 * count : count);
}

static bool skip_if_written(struct element_listing *listing)
{
    bool is_skipped = listing->to_skip;

    listing->to_skip -= is_skipped;
    return is_skipped;
}

static bool list_element(void *context, const struct element *element)
{
    struct element_listing *listing = context;
    const struct output *out = listing->call->out;

    if (UNLIKELY(skip_if_written(listing)))
        return true;
    reply_element(listing->call, element, listing->parts);
    listing->done++;
    return !out->failed && out->len <= listing->max_len;
}

/* Formatting a score is slow, so most are taken to be as long as an earlier one. */
static bool measure_element(void *context, const struct element *element)
{
    struct element_listing *listing = context;
    char score[MAX_DOUBLE_TEXT];

    if (skip_if_written(listing))
        return true;
    if (listing->parts & WITH_SCORE && listing->scores++ % SCORES_PER_SAMPLE == 0)
        listing->score_len = format_double(score, score_from_order(element->order));
    listing->bytes += (is_paired(listing->call, listing->parts) ? strlen("*2\r\n") : 0) +
                      (listing->parts & WITH_KEY ? reply_bulk_bytes(element->key.len) : 0) +
                      (listing->parts & WITH_VALUE ? reply_bulk_bytes(element->value.len) : 0) +
                      (listing->parts & WITH_SCORE ? reply_bulk_bytes(listing->score_len) : 0);
    return true;
}

static bool walk_or_error(struct elements elements, element_fn *visit,
                          struct element_listing *listing)
{
    listing->to_skip = listing->done;
    return stored_or_error(listing->call, elements.walk(elements.source, visit, listing));
}

void reply_elements(struct call *call, struct elements elements, unsigned parts)
{
    struct element_listing listing = {call, parts,
                                      .max_len = call->out->len + call_large_bytes(call)};

    if (!walk_or_error(elements, list_element, &listing) || call->out->failed ||
        LIKELY(call->out->len <= listing.max_len))
        return;
    listing.max_len = SIZE_MAX;
    if (walk_or_error(elements, measure_element, &listing) &&
        call_expect_reply(call, listing.bytes, 0))
        walk_or_error(elements, list_element, &listing);
}

void reply_range(struct call *call, const struct collection *collection, struct rank_range range,
                 unsigned parts)
{
    reply_elements(
        call, elements_in_range(&(struct range_walk){collection, range, parts & REVERSED}), parts);
}

void reply_range_array(struct call *call, const struct collection *collection,
                       struct rank_range range, unsigned parts)
{
    reply_elements_header(call, range.count, parts);
    reply_range(call, collection, range, parts);
}
