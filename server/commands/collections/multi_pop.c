/* Pops from the first of several keys: LMPOP, ZMPOP and the blocking pops. Declared in access.h. */
#include "server/commands/collections/element_reply.h"

struct multi_pop {
    const struct pop_style *style;
    size_t first_key, keys_end;
    size_t count; /* 0 for one element without an array around it */
    enum list_end end;
};

/* Reads the arguments from the number of keys, in argument `at`, on. */
static bool multi_pop_or_error(struct call *call, size_t at, struct multi_pop *pop)
{
    size_t keys;

    if (!count_or_error(call, call->argv[at], 1, "numkeys should be greater than 0", &keys))
        return false;
    pop->first_key = at + 1;
    pop->keys_end = pop->first_key + keys;
    if (pop->keys_end >= call->argc)
        return call_error(call, SYNTAX_ERROR);
    if (!end_or_error(call, call->argv[pop->keys_end], pop->style->end_words, &pop->end))
        return false;
    for (at = pop->keys_end + 1; at < call->argc; at += 2) {
        if (pop->count || !slice_is(call->argv[at], "count") || at + 1 == call->argc)
            return call_error(call, SYNTAX_ERROR);
        if (!count_or_error(call, call->argv[at + 1], 1, "count should be greater than 0",
                            &pop->count))
            return false;
    }
    pop->count = MAX(pop->count, 1);
    return true;
}

/* Returns false if the key is missing. */
static bool pop_if_there(struct call *call, size_t at, const struct multi_pop *pop)
{
    const struct pop_style *style = pop->style;
    struct collection collection;

    if (!open_or_error(call, at, style->type, &collection))
        return true;

    struct rank_range range = range_at_end(&collection, pop->end, MAX(pop->count, 1));

    if (range.count) {
        reply_array(call->out, pop->count ? 2 : 1 + count_bits(style->parts));
        reply_bulk(call->out, call->argv[at]);
        if (pop->count)
            style->reply_popped(call, &collection, range, pop->end);
        else
            reply_range(call, &collection, range, style->parts);
        call_name_event(call, style->events[pop->end]);
        remove_range(call, &collection, range);
    }
    collection_close(&collection);
    return range.count;
}

void pop_from_first_key(struct call *call, const struct pop_style *style)
{
    struct multi_pop pop = {.style = style};

    if (!multi_pop_or_error(call, 1, &pop))
        return;
    for (size_t at = pop.first_key; at < pop.keys_end; at++) {
        if (pop_if_there(call, at, &pop))
            return;
    }
    reply_null_array(call->out);
}

static void pop_when_ready(struct call *call, size_t at, const void *pop)
{
    pop_if_there(call, at, pop);
}

static void wait_and_pop(struct call *call, const struct multi_pop *pop, struct slice timeout)
{
    blocking_run(call, &(struct blocking_pop){pop->style->type, pop->first_key, pop->keys_end,
                                              timeout, reply_null_array, pop_when_ready, pop});
}

void wait_and_pop_many(struct call *call, const struct pop_style *style)
{
    struct multi_pop pop = {.style = style};

    if (multi_pop_or_error(call, 2, &pop))
        wait_and_pop(call, &pop, call->argv[1]);
}

void wait_and_pop_one(struct call *call, const struct pop_style *style, enum list_end end)
{
    wait_and_pop(call, &(struct multi_pop){style, 1, call->argc - 1, .end = end},
                 call->argv[call->argc - 1]);
}
