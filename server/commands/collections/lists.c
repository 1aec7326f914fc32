/* Lists: elements with only a value. */
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"

static void push(struct call *call, enum list_end end)
{
    struct collection list;
    enum store_status status = STORE_OK;

    if (!open_or_error(call, 1, STORE_LIST, &list))
        return;
    for (size_t at = 2; at < call->argc && status == STORE_OK; at++)
        status = collection_push(&list, end, arg_bytes(call, at));
    if (stored_or_error(call, status) && commit_or_error(call, &list))
        reply_int(call->out, (int64_t)collection_count(&list));
    collection_close(&list);
}

static void run_lpush(struct call *call)
{
    push(call, LIST_FRONT);
}

static void run_rpush(struct call *call)
{
    push(call, LIST_BACK);
}

static void pop_from(struct call *call, struct collection *list, enum list_end end, size_t wanted)
{
    size_t length = collection_count(list), count = MIN(wanted, length);
    struct rank_range ranks = {end == LIST_FRONT ? 0 : length - count, count};
    bool has_count = call->argc == 3;

    if (!length) {
        (has_count ? reply_null_array : reply_null)(call->out);
        return;
    }
    if (has_count)
        reply_array(call->out, count);
    reply_range(call, list, ranks, WITH_VALUE | (end == LIST_BACK ? REVERSED : 0));
    remove_or_error(call, list, ranks);
}

static void pop(struct call *call, enum list_end end)
{
    struct collection list;
    size_t count;

    if (call->argc > 3) {
        call_wrong_arity(call);
    } else if (pop_count_or_error(call, &count) && open_or_error(call, 1, STORE_LIST, &list)) {
        pop_from(call, &list, end, count);
        collection_close(&list);
    }
}

static void run_lpop(struct call *call)
{
    pop(call, LIST_FRONT);
}

static void run_rpop(struct call *call)
{
    pop(call, LIST_BACK);
}

static void run_llen(struct call *call)
{
    count_elements(call, STORE_LIST);
}

static bool open_range_or_error(struct call *call, struct collection *list,
                                struct rank_range *ranks)
{
    int64_t first, last;

    if (!int_or_error(call, call->argv[2], &first) || !int_or_error(call, call->argv[3], &last) ||
        !open_or_error(call, 1, STORE_LIST, list))
        return false;
    *ranks = range_between(list, first, last);
    return true;
}

static void run_lrange(struct call *call)
{
    struct collection list;
    struct rank_range ranks;

    if (!open_range_or_error(call, &list, &ranks))
        return;
    reply_range_array(call, &list, ranks, WITH_VALUE);
    collection_close(&list);
}

/* As in Redis, this is a write to the key's watchers even if every element is kept. */
static void run_ltrim(struct call *call)
{
    struct collection list;
    struct rank_range kept;

    if (!open_range_or_error(call, &list, &kept))
        return;

    size_t length = collection_count(&list), end = kept.rank + kept.count;

    if (end < length)
        collection_remove_range(&list, end, length - end);
    if (kept.rank)
        collection_remove_range(&list, 0, kept.rank);
    if (!length || commit_or_error(call, &list))
        reply_ok(call->out);
    collection_close(&list);
}

static void run_lindex(struct call *call)
{
    struct collection list;
    int64_t index = 0;

    if (!open_or_error(call, 1, STORE_LIST, &list))
        return;
    if (!collection_count(&list) || int_or_error(call, call->argv[2], &index)) {
        struct rank_range ranks = range_between(&list, index, index);

        if (ranks.count)
            reply_range(call, &list, ranks, WITH_VALUE);
        else
            reply_null(call->out);
    }
    collection_close(&list);
}

const struct command list_commands[] = {
    {"lpush", run_lpush, -3, WRITES | GROWS | FAST, ONE_KEY, .usage = "key element [element ...]",
     .summary = "Add elements to the front of a list"},
    {"rpush", run_rpush, -3, WRITES | GROWS | FAST, ONE_KEY, .usage = "key element [element ...]",
     .summary = "Add elements to the back of a list"},
    {"lpop", run_lpop, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take elements from the front of a list"},
    {"rpop", run_rpop, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take elements from the back of a list"},
    {"llen", run_llen, 2, READS | FAST, ONE_KEY, .usage = "key",
     .summary = "Get the length of a list"},
    {"lrange", run_lrange, 4, READS, ONE_KEY, .usage = "key start stop",
     .summary = "Get part of a list"},
    {"lindex", run_lindex, 3, READS, ONE_KEY, .usage = "key index",
     .summary = "Get one element of a list"},
    {"ltrim", run_ltrim, 4, WRITES, ONE_KEY, .usage = "key start stop",
     .summary = "Keep only part of a list"},
    {0},
};
