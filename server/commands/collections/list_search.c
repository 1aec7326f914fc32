/* The list commands that search for a value. */
#include "server/commands/collections/access.h"
#include "server/commands/families.h"

/* Returns false to end the search. */
typedef bool match_fn(void *context, size_t rank);

struct list_search {
    const struct collection *list;
    struct paged_slice value;
    enum list_end from;
    match_fn *on_match;
    void *context;
    size_t rank; /* of the next element */
};

static bool test_element_value(void *context, const struct element *element)
{
    struct list_search *search = context;
    size_t rank = search->from == LIST_FRONT ? search->rank++ : search->rank--;

    return element->value.len != search->value.len ||
           collection_compare(search->list, element->value, search->value) != 0 ||
           search->on_match(search->context, rank);
}

static void search_range(struct list_search search, struct rank_range range)
{
    bool is_forward = search.from == LIST_FRONT;

    search.rank = is_forward ? range.rank : range.rank + range.count - 1;
    (is_forward ? collection_each : collection_each_reversed)(search.list, range.rank, range.count,
                                                              test_element_value, &search);
}

/* Counts matches up to a limit, and keeps the rank of the latest. */
struct match_count {
    size_t limit, count, rank;
};

static bool count_match(void *context, size_t rank)
{
    struct match_count *matches = context;

    matches->rank = rank;
    return ++matches->count < matches->limit;
}

static struct match_count count_matches(const struct collection *list, struct paged_slice value,
                                        enum list_end from, size_t limit)
{
    struct match_count matches = {.limit = limit};

    search_range((struct list_search){list, value, from, count_match, .context = &matches},
                 range_of_all(list));
    return matches;
}

static void run_linsert(struct call *call)
{
    static const char *const side_words[] = {"before", "after"};
    struct collection list;
    enum list_end side;

    if (!end_or_error(call, call->argv[2], side_words, &side) ||
        !open_or_error(call, 1, STORE_LIST, &list))
        return;

    struct match_count pivot = count_matches(&list, arg_bytes(call, 3), LIST_FRONT, 1);

    if (!pivot.count)
        reply_int(call->out, collection_count(&list) ? -1 : 0);
    else if (stored_or_error(call, collection_insert(&list, pivot.rank + (side == LIST_BACK),
                                                     arg_bytes(call, 4))) &&
             commit_or_error(call, &list))
        reply_int(call->out, (int64_t)collection_count(&list));
    collection_close(&list);
}

/* Finds the first run of adjacent matches, up to a limit. */
struct match_run {
    size_t limit;
    struct rank_range range;
};

static bool extend_run(void *context, size_t rank)
{
    struct match_run *run = context;

    if (!run->range.count)
        run->range.rank = rank;
    return rank == run->range.rank + run->range.count && ++run->range.count < run->limit;
}

/* Removes up to `limit` matches from `rank` on, and returns how many. */
static size_t remove_matches(struct collection *list, struct paged_slice value, size_t rank,
                             size_t limit)
{
    size_t removed = 0;

    while (removed < limit) {
        struct match_run run = {.limit = limit - removed};

        search_range((struct list_search){list, value, LIST_FRONT, extend_run, .context = &run},
                     (struct rank_range){rank, collection_count(list) - rank});
        if (!run.range.count || !collection_remove_range(list, run.range.rank, run.range.count))
            break;
        removed += run.range.count;
        rank = run.range.rank;
    }
    return removed;
}

static void run_lrem(struct call *call)
{
    struct paged_slice value = arg_bytes(call, 3);
    struct collection list;
    int64_t count;

    if (!int_or_error(call, call->argv[2], &count) || !open_or_error(call, 1, STORE_LIST, &list))
        return;

    /* To remove the last matches, find the first of them and remove every match from there on. */
    size_t start = count < 0 ? count_matches(&list, value, LIST_BACK, -(size_t)count).rank : 0;
    size_t removed = remove_matches(&list, value, start, count > 0 ? (size_t)count : SIZE_MAX);

    if (!removed || commit_or_error(call, &list))
        reply_int(call->out, (int64_t)removed);
    collection_close(&list);
}

struct position_query {
    struct output *out;
    int64_t first_match;        /* counted from 1, or from -1 at the back */
    size_t count, max_compared; /* 0 for no limit */
    bool has_count;
    size_t to_skip, listed;
};

static bool position_options_or_error(struct call *call, struct position_query *query)
{
    bool is_ok = true;

    for (size_t at = 3; at < call->argc && is_ok; at += 2) {
        if (at + 1 == call->argc)
            return call_error(call, SYNTAX_ERROR);

        struct slice word = call->argv[at], value = call->argv[at + 1];

        if (slice_is(word, "rank")) {
            is_ok = int_or_error(call, value, &query->first_match) &&
                    (query->first_match ||
                     call_error(call, "ERR RANK can't be zero: use 1 to start from the first "
                                      "match, 2 from the second ... or use negative to start from "
                                      "the end of the list"));
        } else if (slice_is(word, "count")) {
            is_ok = count_or_error(call, value, 0, "COUNT can't be negative", &query->count);
            query->has_count = true;
        } else if (slice_is(word, "maxlen")) {
            is_ok =
                count_or_error(call, value, 0, "MAXLEN can't be negative", &query->max_compared);
        } else {
            is_ok = call_error(call, SYNTAX_ERROR);
        }
    }
    return is_ok;
}

static bool list_position(void *context, size_t rank)
{
    struct position_query *query = context;

    if (query->to_skip) {
        query->to_skip--;
        return true;
    }
    reply_int(query->out, (int64_t)rank);
    return ++query->listed != query->count && !query->out->failed;
}

static void run_lpos(struct call *call)
{
    struct position_query query = {.out = call->out, .first_match = 1, .count = 1};
    struct collection list;

    if (!position_options_or_error(call, &query) || !open_or_error(call, 1, STORE_LIST, &list))
        return;

    enum list_end from = query.first_match > 0 ? LIST_FRONT : LIST_BACK;

    query.to_skip = (size_t)(from == LIST_FRONT ? query.first_match - 1 : -(query.first_match + 1));
    search_range(
        (struct list_search){&list, arg_bytes(call, 2), from, list_position, .context = &query},
        range_at_end(&list, from, query.max_compared ? query.max_compared : SIZE_MAX));
    if (query.has_count)
        reply_wrap_array(call->out, call->reply_start, query.listed);
    else if (!query.listed)
        reply_null(call->out);
    collection_close(&list);
}

const struct command list_search_commands[] = {
    {"linsert", run_linsert, 5, WRITES | GROWS, ONE_KEY, .usage = "key BEFORE|AFTER pivot element",
     .summary = "Insert an element beside another"},
    {"lrem", run_lrem, 4, WRITES, ONE_KEY, .usage = "key count element",
     .summary = "Remove the elements that have a value"},
    {"lpos", run_lpos, -3, READS, ONE_KEY,
     .usage = "key element [RANK rank] [COUNT count] [MAXLEN length]",
     .summary = "Get the indexes of the elements that have a value"},
    {0},
};
