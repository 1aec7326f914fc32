/* Sorted sets, member by member. A member is an element's key, and its score the order. */
#include <math.h>

#include "protocol/number.h"
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"
#include "store/score.h"

enum add_flag {
    ADD_NX = 1 << 0,
    ADD_XX = 1 << 1,
    ADD_GT = 1 << 2,
    ADD_LT = 1 << 3,
    ADD_CH = 1 << 4,
    ADD_INCR = 1 << 5,
};

static const char *const add_words[] = {"nx", "xx", "gt", "lt", "ch", "incr", NULL};

struct addition {
    unsigned flags;
    size_t first; /* the argument with the first score */

    size_t added, changed; /* `changed` includes `added` */
    bool is_accepted;      /* for INCR: the conditions held, and `score` is the new score */
    double score;
};

static bool addition_or_error(struct call *call, unsigned implied, struct addition *addition)
{
    unsigned flags;
    size_t first = parse_keywords(call, 2, add_words, &flags), left = call->argc - first;
    double score;

    flags |= implied;
    *addition = (struct addition){.flags = flags, .first = first};
    if (!left || left % 2)
        return call_error(call, SYNTAX_ERROR);
    if (flags & ADD_NX && flags & ADD_XX)
        return call_error(call, "ERR XX and NX options at the same time are not compatible");
    if (count_bits(flags & (ADD_NX | ADD_GT | ADD_LT)) > 1)
        return call_error(call,
                          "ERR GT, LT, and/or NX options at the same time are not compatible");
    if (flags & ADD_INCR && left > 2)
        return call_error(call, "ERR INCR option supports a single increment-element pair");
    for (size_t at = first; at < call->argc; at += 2) {
        if (!parse_double(call->argv[at], &score))
            return call_error(call, "ERR value is not a valid float");
    }
    return true;
}

/* Acts on the score in argument `at`, and the member after it. */
static bool add_or_error(struct call *call, struct collection *set, size_t at,
                         struct addition *addition)
{
    struct element member = {.key = arg_bytes(call, at + 1)};
    struct lookup old;

    collection_look_up(set, member.key, &old);

    bool exists = old.is_found;
    uint64_t old_order = exists ? old.element.order : 0;
    unsigned flags = addition->flags;
    double score = 0;

    if (flags & (exists ? ADD_NX : ADD_XX))
        return true;
    parse_double(call->argv[at], &score);
    if (exists && flags & ADD_INCR)
        score += score_from_order(old_order);
    if (isnan(score))
        return call_error(call, "ERR resulting score is not a number (NaN)");
    member.order = score_to_order(score);
    if (exists && ((flags & ADD_GT && member.order <= old_order) ||
                   (flags & ADD_LT && member.order >= old_order)))
        return true;

    addition->is_accepted = true;
    addition->score = score;
    if (exists && member.order == old_order)
        return true;
    addition->added += !exists;
    addition->changed++;
    return stored_or_error(call, collection_put_at(set, &old, &member));
}

static void add_all(struct call *call, struct collection *set, struct addition *addition)
{
    begin_adding(call, set, (call->argc - addition->first) / 2);
    for (size_t at = addition->first; at < call->argc; at += 2) {
        if (!add_or_error(call, set, at, addition))
            return;
    }
    if (addition->changed && !commit_or_error(call, set))
        return;
    if (!(addition->flags & ADD_INCR))
        reply_int(call->out,
                  (int64_t)(addition->flags & ADD_CH ? addition->changed : addition->added));
    else if (addition->is_accepted)
        reply_double(call->out, addition->score);
    else
        reply_null(call->out);
}

static void add(struct call *call, unsigned implied)
{
    struct addition addition;
    struct collection set;

    if (!addition_or_error(call, implied, &addition) || !open_or_error(call, 1, STORE_ZSET, &set))
        return;
    if (addition.flags & ADD_INCR)
        call_name_event(call, "zincr");
    add_all(call, &set, &addition);
    collection_close(&set);
}

static void run_zadd(struct call *call)
{
    add(call, 0);
}

static void run_zincrby(struct call *call)
{
    add(call, ADD_INCR);
}

static void reply_scores(struct call *call)
{
    struct collection set;
    struct element member;

    if (!open_or_error(call, 1, STORE_ZSET, &set))
        return;
    for (size_t at = 2; at < call->argc; at++) {
        if (collection_find(&set, arg_bytes(call, at), &member))
            reply_double(call->out, score_from_order(member.order));
        else
            reply_null(call->out);
    }
    collection_close(&set);
}

static void run_zmscore(struct call *call)
{
    reply_array(call->out, call->argc - 2);
    reply_scores(call);
}

static void reply_rank(struct call *call, enum list_end from)
{
    struct collection set;
    size_t rank;

    if (!open_or_error(call, 1, STORE_ZSET, &set))
        return;
    if (collection_find_rank(&set, arg_bytes(call, 2), &rank))
        reply_int(call->out,
                  (int64_t)(from == LIST_FRONT ? rank : collection_count(&set) - 1 - rank));
    else
        reply_null(call->out);
    collection_close(&set);
}

static void run_zrank(struct call *call)
{
    reply_rank(call, LIST_FRONT);
}

static void run_zrevrank(struct call *call)
{
    reply_rank(call, LIST_BACK);
}

static unsigned popped_parts(enum list_end end)
{
    return WITH_KEY | WITH_SCORE | (end == LIST_BACK ? REVERSED : 0);
}

static void pop(struct call *call, enum list_end end)
{
    struct collection set;
    size_t count;

    if (!pop_count_or_error(call, &count) || !open_or_error(call, 1, STORE_ZSET, &set))
        return;

    struct rank_range range = range_at_end(&set, end, count);

    reply_range_array(call, &set, range, popped_parts(end) | (call->argc == 3 ? IN_PAIRS : 0));
    remove_range(call, &set, range);
    collection_close(&set);
}

static void run_zpopmin(struct call *call)
{
    pop(call, LIST_FRONT);
}

static void run_zpopmax(struct call *call)
{
    pop(call, LIST_BACK);
}

static void reply_popped(struct call *call, const struct collection *set, struct rank_range range,
                         enum list_end end)
{
    reply_range_array(call, set, range, popped_parts(end) | ALWAYS_IN_PAIRS);
}

static const struct pop_style style = {
    STORE_ZSET, {"min", "max"}, {"zpopmin", "zpopmax"}, reply_popped, WITH_KEY | WITH_SCORE,
};

static void run_zmpop(struct call *call)
{
    pop_from_first_key(call, &style);
}

static void run_bzmpop(struct call *call)
{
    wait_and_pop_many(call, &style);
}

static void run_bzpopmin(struct call *call)
{
    wait_and_pop_one(call, &style, LIST_FRONT);
}

static void run_bzpopmax(struct call *call)
{
    wait_and_pop_one(call, &style, LIST_BACK);
}

static void run_zrem(struct call *call)
{
    remove_elements(call, STORE_ZSET);
}

static void run_zcard(struct call *call)
{
    count_elements(call, STORE_ZSET);
}

static void run_zscan(struct call *call)
{
    scan_elements(call, STORE_ZSET, WITH_KEY | WITH_SCORE);
}

const struct command sorted_set_commands[] = {
    {"zadd", run_zadd, -4, WRITES | GROWS | FAST, ONE_KEY,
     .usage = "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
     .summary = "Add members to a sorted set, or change their scores"},
    {"zincrby", run_zincrby, 4, WRITES | GROWS | FAST, ONE_KEY, .usage = "key increment member",
     .summary = "Add to the score of a member"},
    {"zrem", run_zrem, -3, WRITES | FAST, ONE_KEY, .usage = "key member [member ...]",
     .summary = "Remove members from a sorted set"},
    {"zscore", reply_scores, 3, READS | FAST, ONE_KEY, .usage = "key member",
     .summary = "Get the score of a member"},
    {"zmscore", run_zmscore, -3, READS | FAST, ONE_KEY, .usage = "key member [member ...]",
     .summary = "Get the scores of several members"},
    {"zrank", run_zrank, 3, READS | FAST, ONE_KEY, .usage = "key member",
     .summary = "Get the rank of a member"},
    {"zrevrank", run_zrevrank, 3, READS | FAST, ONE_KEY, .usage = "key member",
     .summary = "Get the rank of a member, counted from the highest score"},
    {"zcard", run_zcard, 2, READS | FAST, ONE_KEY, .usage = "key",
     .summary = "Count the members of a sorted set"},
    {"zpopmin", run_zpopmin, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take the members with the lowest scores"},
    {"zpopmax", run_zpopmax, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take the members with the highest scores"},
    {"zmpop", run_zmpop, -4, WRITES, COUNTED_KEYS(1),
     .usage = "numkeys key [key ...] MIN|MAX [COUNT count]",
     .summary = "Take members from the first of several sorted sets that has any"},
    {"bzpopmin", run_bzpopmin, -3, WRITES | FAST | NO_SCRIPT, ALL_BUT_LAST,
     .usage = "key [key ...] seconds",
     .summary = "Take the member with the lowest score, or wait for one"},
    {"bzpopmax", run_bzpopmax, -3, WRITES | FAST | NO_SCRIPT, ALL_BUT_LAST,
     .usage = "key [key ...] seconds",
     .summary = "Take the member with the highest score, or wait for one"},
    {"bzmpop", run_bzmpop, -5, WRITES, COUNTED_KEYS(2),
     .usage = "seconds numkeys key [key ...] MIN|MAX [COUNT count]",
     .summary = "Like ZMPOP, or wait for a member"},
    {"zscan", run_zscan, -3, READS, ONE_KEY, .usage = SCAN_USAGE,
     .summary = "List the members and their scores, a few at a time"},
    {0},
};
