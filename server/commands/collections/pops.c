/* Pops from lists and sorted sets. Declared in handlers.h. */
#include "server/commands/collections/handlers.h"
#include "server/dispatch/blocking.h"

/* How the two types differ. The arrays are indexed by enum list_end. */
static const struct pop_style {
    const char *end_words[3], *events[2];
    unsigned parts, multi_pop_layout;
} styles[] = {
    [STORE_LIST] = {{"left", "right"}, {"lpop", "rpop"}, WITH_VALUE, 0},
    [STORE_ZSET] = {{"min", "max"}, {"zpopmin", "zpopmax"}, WITH_KEY | WITH_SCORE, ALWAYS_IN_PAIRS},
};

static unsigned popped_parts(const struct call *call, enum list_end end)
{
    return styles[call->command->type].parts | (end == LIST_BACK ? REVERSED : 0);
}

void run_pop(struct call *call)
{
    bool is_list = call->command->type == STORE_LIST, has_count = call->argc == 3;
    enum list_end end = call->command->variant;
    struct collection collection;
    size_t count;

    if (is_list && call->argc > 3) {
        call_wrong_arity(call);
        return;
    }
    if (!pop_count_or_error(call, &count) ||
        !open_or_error(call, 1, call->command->type, &collection))
        return;

    struct rank_range range = range_at_end(&collection, end, count);
    unsigned parts = popped_parts(call, end) | (has_count && !is_list ? IN_PAIRS : 0);

    if (is_list && !collection_count(&collection))
        (has_count ? reply_null_array : reply_null)(call->out);
    else if (is_list && !has_count)
        reply_range(call, &collection, range, WITH_VALUE);
    else
        reply_range_array(call, &collection, range, parts);
    remove_range(call, &collection, range);
    collection_close(&collection);
}

/* A pop from the first of several keys. */
struct multi_pop {
    size_t first_key, keys_end;
    size_t count; /* 0 for one element without an array around it */
    int end;      /* a list_end */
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
    if (!choice_or_error(call, call->argv[pop->keys_end], styles[call->command->type].end_words,
                         &pop->end))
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
    const struct pop_style *style = &styles[call->command->type];
    struct collection collection;

    if (!open_or_error(call, at, call->command->type, &collection))
        return true;

    struct rank_range range = range_at_end(&collection, pop->end, MAX(pop->count, 1));

    if (range.count) {
        reply_array(call->out, pop->count ? 2 : 1 + count_bits(style->parts));
        reply_bulk(call->out, call->argv[at]);
        if (pop->count)
            reply_range_array(call, &collection, range,
                              popped_parts(call, pop->end) | style->multi_pop_layout);
        else
            reply_range(call, &collection, range, style->parts);
        call_name_event(call, style->events[pop->end]);
        remove_range(call, &collection, range);
    }
    collection_close(&collection);
    return range.count;
}

void run_multi_pop(struct call *call)
{
    struct multi_pop pop = {0};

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
    blocking_run(call, &(struct blocking_pop){call->command->type, pop->first_key, pop->keys_end,
                                              timeout, reply_null_array, pop_when_ready, pop});
}

void run_blocking_multi_pop(struct call *call)
{
    struct multi_pop pop = {0};

    if (multi_pop_or_error(call, 2, &pop))
        wait_and_pop(call, &pop, call->argv[1]);
}

void run_blocking_pop(struct call *call)
{
    wait_and_pop(call, &(struct multi_pop){1, call->argc - 1, .end = call->command->variant},
                 call->argv[call->argc - 1]);
}
