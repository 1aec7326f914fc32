#include "server/commands/collections/show.h"

#include "protocol/glob.h"
#include "protocol/number.h"
#include "server/commands/keyspace/scan.h"
#include "store/score.h"

#define BACKWARD_STEP 32

struct showing {
    struct call *call;
    const struct collection *collection;
    unsigned show;

    /* For a scan. */
    const struct glob *pattern;
    size_t shown;
};

/* Returns where the bytes went, or NULL. */
static const char *copy_out(struct call *call, const struct collection *collection,
                            struct text text)
{
    char *to = reply_bulk_space(call->out, text.len);

    if (to)
        collection_read(collection, text, 0, text.len, to);
    return to;
}

void show_text(struct call *call, const struct collection *collection, struct text text)
{
    copy_out(call, collection, text);
}

static bool is_paired(const struct call *call, unsigned show)
{
    return show & SHOW_PAIRED && call->out->resp3;
}

static size_t replies_per_element(const struct call *call, unsigned show)
{
    return show & SHOW_KEY && show & (SHOW_VALUE | SHOW_SCORE) && !is_paired(call, show) ? 2 : 1;
}

static bool show_element(void *context, const struct element *element)
{
    const struct showing *showing = context;
    struct call *call = showing->call;

    if (is_paired(call, showing->show))
        reply_array(call->out, 2);
    if (showing->show & SHOW_KEY)
        show_text(call, showing->collection, element->key);
    if (showing->show & SHOW_VALUE)
        show_text(call, showing->collection, element->value);
    if (showing->show & SHOW_SCORE)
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
static void show_backward(struct showing *showing, struct span span)
{
    while (span.count && !showing->call->out->failed) {
        struct element elements[BACKWARD_STEP], *next = elements;
        size_t step = MIN(span.count, BACKWARD_STEP);

        span.count -= step;
        collection_each(showing->collection, span.rank + span.count, step, gather, &next);
        while (next > elements)
            show_element(showing, --next);
    }
}

void show_span(struct call *call, const struct collection *collection, struct span span,
               unsigned show)
{
    struct showing showing = {.call = call, .collection = collection, .show = show};

    if (show & SHOW_BACKWARD && span.count > 1)
        show_backward(&showing, span);
    else if (span.count)
        collection_each(collection, span.rank, span.count, show_element, &showing);
}

void show_array(struct call *call, const struct collection *collection, struct span span,
                unsigned show)
{
    reply_array(call->out, span.count * replies_per_element(call, show));
    show_span(call, collection, span, show);
}

/* A long key is not in one piece in the store, so it is matched where it would be sent from. */
static bool show_if_matching(void *context, const struct element *element)
{
    struct showing *showing = context;
    struct call *call = showing->call;
    size_t mark = call->out->len;
    struct slice key = {copy_out(call, showing->collection, element->key), element->key.len};
    char score[DOUBLE_TEXT_MAX];

    if (call->out->failed)
        return false;
    if (!glob_matches(showing->pattern, key)) {
        output_rewind(call->out, mark);
        return true;
    }
    if (showing->show & SHOW_VALUE)
        show_text(call, showing->collection, element->value);
    if (showing->show & SHOW_SCORE) /* a string, even in RESP3 */
        reply_bulk(call->out,
                   (struct slice){score, format_double(score, score_from_order(element->order))});
    showing->shown += replies_per_element(call, showing->show);
    return !call->out->failed;
}

static void scan_from(struct call *call, const struct collection *collection, uint64_t cursor,
                      unsigned show)
{
    struct scan_options options;
    struct showing showing = {call, collection, show, .pattern = &options.pattern};
    bool exists = collection_count(collection);

    if (exists && !scan_options_or_error(call, 3, WITHOUT_TYPE, &options))
        return;
    reply_array(call->out, 2);

    size_t mark = call->out->len;

    cursor =
        exists ? collection_scan(collection, cursor, options.count, show_if_matching, &showing) : 0;
    reply_wrap_array(call->out, mark, showing.shown);
    reply_insert_bulk_uint(call->out, mark, cursor);
}

void scan_elements(struct call *call, enum store_type type, unsigned show)
{
    struct collection collection;
    uint64_t cursor;

    if (!cursor_or_error(call, call->argv[2], &cursor) ||
        !open_or_error(call, 1, type, &collection))
        return;
    scan_from(call, &collection, cursor, show);
    collection_close(&collection);
}
