/* Lists, whose elements have only a value: their ends, and access by index. */
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"

static bool push_or_error(struct call *call, struct collection *list, enum list_end end,
                          const struct slice *values, size_t count)
{
    enum store_status status = STORE_OK;

    begin_adding(call, list, count);
    for (size_t i = 0; i < count && status == STORE_OK; i++)
        status = collection_push(list, end, paged_slice_of(values[i].data, values[i].len));
    return stored_or_error(call, status) && commit_or_error(call, list);
}

enum if_missing { CREATE, DO_NOTHING };

static void push(struct call *call, enum list_end end, enum if_missing if_missing)
{
    struct collection list;

    if (!open_or_error(call, 1, STORE_LIST, &list))
        return;
    if ((if_missing == DO_NOTHING && !collection_count(&list)) ||
        push_or_error(call, &list, end, call->argv + 2, call->argc - 2))
        reply_int(call->out, (int64_t)collection_count(&list));
    collection_close(&list);
}

static void run_lpush(struct call *call)
{
    push(call, LIST_FRONT, CREATE);
}

static void run_rpush(struct call *call)
{
    push(call, LIST_BACK, CREATE);
}

static void run_lpushx(struct call *call)
{
    push(call, LIST_FRONT, DO_NOTHING);
}

static void run_rpushx(struct call *call)
{
    push(call, LIST_BACK, DO_NOTHING);
}

static void reply_popped(struct call *call, const struct collection *list, struct rank_range range,
                         enum list_end end)
{
    reply_range_array(call, list, range, WITH_VALUE | (end == LIST_BACK ? REVERSED : 0));
}

static const struct pop_style style = {
    STORE_LIST, {"left", "right"}, {"lpop", "rpop"}, reply_popped, WITH_VALUE,
};

static void pop_from(struct call *call, struct collection *list, enum list_end end, size_t count)
{
    struct rank_range range = range_at_end(list, end, count);
    bool has_count = call->argc == 3;

    if (!collection_count(list))
        (has_count ? reply_null_array : reply_null)(call->out);
    else if (has_count)
        reply_popped(call, list, range, end);
    else
        reply_range(call, list, range, WITH_VALUE);
    remove_range(call, list, range);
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

static void run_lmpop(struct call *call)
{
    pop_from_first_key(call, &style);
}

static void run_blmpop(struct call *call)
{
    wait_and_pop_many(call, &style);
}

static void run_blpop(struct call *call)
{
    wait_and_pop_one(call, &style, LIST_FRONT);
}

static void run_brpop(struct call *call)
{
    wait_and_pop_one(call, &style, LIST_BACK);
}

/* Replies with the element at one end of the first key, and returns its copy in the reply. The data
 * is NULL if there is no element, or after a failure. */
static struct slice reply_end(struct call *call, enum list_end end)
{
    struct collection list;
    struct slice copy = {0};

    if (!open_or_error(call, 1, STORE_LIST, &list))
        return copy;
    if (collection_count(&list)) {
        struct paged_slice value = collection_at(&list, range_at_end(&list, end, 1).rank).value;

        copy = (struct slice){reply_element_bytes(call, value), value.len};
    } else {
        reply_null(call->out);
    }
    collection_close(&list);
    return copy;
}

/* The push comes first, because only that can fail. */
static void move(struct call *call, enum list_end from, enum list_end to)
{
    struct slice value = reply_end(call, from);
    struct collection list;

    if (!value.data || !open_or_error(call, 2, STORE_LIST, &list))
        return;

    call_name_event(call, to == LIST_FRONT ? "lpush" : "rpush");

    bool is_pushed = push_or_error(call, &list, to, &value, 1);

    collection_close(&list);
    call_name_event(call, style.events[from]);
    if (is_pushed && open_or_error(call, 1, STORE_LIST, &list)) {
        remove_range(call, &list, range_at_end(&list, from, 1));
        collection_close(&list);
    }
}

static bool ends_or_error(struct call *call, enum list_end ends[static 2])
{
    return end_or_error(call, call->argv[3], style.end_words, &ends[0]) &&
           end_or_error(call, call->argv[4], style.end_words, &ends[1]);
}

static void run_lmove(struct call *call)
{
    enum list_end ends[2];

    if (ends_or_error(call, ends))
        move(call, ends[0], ends[1]);
}

static void move_when_ready(struct call *call, size_t at, const void *context)
{
    const enum list_end *ends = context;

    (void)at;
    move(call, ends[0], ends[1]);
}

static void wait_and_move(struct call *call, const enum list_end ends[static 2])
{
    blocking_run(call, &(struct blocking_pop){STORE_LIST, 1, 2, call->argv[call->argc - 1],
                                              reply_null, move_when_ready, ends});
}

static void run_blmove(struct call *call)
{
    enum list_end ends[2];

    if (ends_or_error(call, ends))
        wait_and_move(call, ends);
}

static void run_brpoplpush(struct call *call)
{
    wait_and_move(call, (enum list_end[]){LIST_BACK, LIST_FRONT});
}

static void run_rpoplpush(struct call *call)
{
    move(call, LIST_BACK, LIST_FRONT);
}

static void run_llen(struct call *call)
{
    count_elements(call, STORE_LIST);
}

static bool open_range_or_error(struct call *call, struct collection *list,
                                struct rank_range *range)
{
    int64_t first, last;

    if (!int_or_error(call, call->argv[2], &first) || !int_or_error(call, call->argv[3], &last) ||
        !open_or_error(call, 1, STORE_LIST, list))
        return false;
    *range = range_between(list, first, last);
    return true;
}

static void run_lrange(struct call *call)
{
    struct collection list;
    struct rank_range range;

    if (!open_range_or_error(call, &list, &range))
        return;
    reply_range_array(call, &list, range, WITH_VALUE);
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
        struct rank_range range = range_between(&list, index, index);

        if (range.count)
            reply_range(call, &list, range, WITH_VALUE);
        else
            reply_null(call->out);
    }
    collection_close(&list);
}

static bool set_or_error(struct call *call, struct collection *list)
{
    int64_t index;

    if (!collection_count(list))
        return call_error(call, "ERR no such key");
    if (!int_or_error(call, call->argv[2], &index))
        return false;

    struct rank_range range = range_between(list, index, index);

    if (!range.count)
        return call_error(call, "ERR index out of range");
    return stored_or_error(call, collection_replace(list, range.rank, arg_bytes(call, 3))) &&
           commit_or_error(call, list);
}

static void run_lset(struct call *call)
{
    struct collection list;

    if (!open_or_error(call, 1, STORE_LIST, &list))
        return;
    if (set_or_error(call, &list))
        reply_ok(call->out);
    collection_close(&list);
}

#define ELEMENTS "key element [element ...]"

const struct command list_commands[] = {
    {"lpush", run_lpush, -3, WRITES | GROWS | FAST, ONE_KEY, .usage = ELEMENTS,
     .summary = "Add elements to the front of a list"},
    {"rpush", run_rpush, -3, WRITES | GROWS | FAST, ONE_KEY, .usage = ELEMENTS,
     .summary = "Add elements to the back of a list"},
    {"lpushx", run_lpushx, -3, WRITES | GROWS | FAST, ONE_KEY, .usage = ELEMENTS, .event = "lpush",
     .summary = "Add elements to the front of a list that exists"},
    {"rpushx", run_rpushx, -3, WRITES | GROWS | FAST, ONE_KEY, .usage = ELEMENTS, .event = "rpush",
     .summary = "Add elements to the back of a list that exists"},
    {"lpop", run_lpop, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take elements from the front of a list"},
    {"rpop", run_rpop, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take elements from the back of a list"},
    {"lmpop", run_lmpop, -4, WRITES, COUNTED_KEYS(1),
     .usage = "numkeys key [key ...] LEFT|RIGHT [COUNT count]",
     .summary = "Take elements from the first of several lists that has any"},
    {"lmove", run_lmove, 5, WRITES | GROWS, TWO_KEYS,
     .usage = "source destination LEFT|RIGHT LEFT|RIGHT",
     .summary = "Move an element from one end of a list to one end of another"},
    {"rpoplpush", run_rpoplpush, 3, WRITES | GROWS, TWO_KEYS, .usage = "source destination",
     .summary = "Move the last element of a list to the front of another"},
    {"blpop", run_blpop, -3, WRITES | NO_SCRIPT, ALL_BUT_LAST, .usage = "key [key ...] seconds",
     .summary = "Take the first element of a list, or wait for one"},
    {"brpop", run_brpop, -3, WRITES | NO_SCRIPT, ALL_BUT_LAST, .usage = "key [key ...] seconds",
     .summary = "Take the last element of a list, or wait for one"},
    {"blmpop", run_blmpop, -5, WRITES, COUNTED_KEYS(2),
     .usage = "seconds numkeys key [key ...] LEFT|RIGHT [COUNT count]",
     .summary = "Like LMPOP, or wait for an element"},
    {"blmove", run_blmove, 6, WRITES | GROWS | NO_SCRIPT, TWO_KEYS,
     .usage = "source destination LEFT|RIGHT LEFT|RIGHT seconds",
     .summary = "Like LMOVE, or wait for an element"},
    {"brpoplpush", run_brpoplpush, 4, WRITES | GROWS | NO_SCRIPT, TWO_KEYS,
     .usage = "source destination seconds", .summary = "Like RPOPLPUSH, or wait for an element"},
    {"llen", run_llen, 2, READS | FAST, ONE_KEY, .usage = "key",
     .summary = "Get the length of a list"},
    {"lrange", run_lrange, 4, READS, ONE_KEY, .usage = "key start stop",
     .summary = "Get part of a list"},
    {"lindex", run_lindex, 3, READS, ONE_KEY, .usage = "key index",
     .summary = "Get one element of a list"},
    {"lset", run_lset, 4, WRITES | GROWS, ONE_KEY, .usage = "key index element",
     .summary = "Replace one element of a list"},
    {"ltrim", run_ltrim, 4, WRITES, ONE_KEY, .usage = "key start stop",
     .summary = "Keep only part of a list"},
    {0},
};
