/* Ranges of a sorted set: by rank, by score or by name. Each becomes a span of ranks. */
#include "protocol/number.h"
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"
#include "store/score.h"

#define NO_LIMIT (-1)

enum range_kind { BY_RANK, BY_SCORE, BY_NAME };

/* For scores and names, a bound is a cut between members. */
struct bound {
    int64_t index;
    uint64_t order; /* the lowest above the cut */
    struct paged_slice name;
    enum { BEFORE_ALL, BEFORE_NAME, AFTER_NAME, AFTER_ALL } side;
};

struct range {
    enum range_kind kind;
    struct bound min, max;
    int64_t offset, limit;
    unsigned parts;
};

static bool parse_score_bound(struct slice text, bool is_max, struct bound *bound)
{
    bool is_open = text.len && text.data[0] == '(';
    double score;

    if (!parse_double_loosely(slice_from(text, is_open), &score))
        return false;
    bound->order = score_to_order(score) + (is_open != is_max);
    return true;
}

static bool parse_name_bound(struct slice text, bool is_max, struct bound *bound)
{
    if (slice_is(text, "-") || slice_is(text, "+")) {
        bound->side = text.data[0] == '-' ? BEFORE_ALL : AFTER_ALL;
        return true;
    }
    if (!text.len || (text.data[0] != '(' && text.data[0] != '['))
        return false;
    bound->name = paged_slice_of(text.data + 1, text.len - 1);
    bound->side = (text.data[0] == '(') != is_max ? AFTER_NAME : BEFORE_NAME;
    return true;
}

static bool bounds_or_error(struct call *call, struct range *range)
{
    bool max_is_first = range->parts & REVERSED && range->kind != BY_RANK;
    struct slice min = call->argv[max_is_first ? 3 : 2], max = call->argv[max_is_first ? 2 : 3];

    if (range->kind == BY_RANK)
        return int_or_error(call, min, &range->min.index) &&
               int_or_error(call, max, &range->max.index);
    if (range->kind == BY_SCORE)
        return (parse_score_bound(min, false, &range->min) &&
                parse_score_bound(max, true, &range->max)) ||
               call_error(call, "ERR min or max is not a float");
    return (parse_name_bound(min, false, &range->min) &&
            parse_name_bound(max, true, &range->max)) ||
           call_error(call, "ERR min or max not valid string range item");
}

/* Only ZRANGE, which starts out by rank, may choose the kind and the direction. */
static bool options_or_error(struct call *call, struct range *range)
{
    bool may_choose = range->kind == BY_RANK;

    for (size_t at = 4; at < call->argc; at++) {
        struct slice word = call->argv[at];

        if (slice_is(word, "withscores")) {
            range->parts |= WITH_SCORE | IN_PAIRS;
        } else if (slice_is(word, "limit") && at + 2 < call->argc) {
            if (!int_or_error(call, call->argv[at + 1], &range->offset) ||
                !int_or_error(call, call->argv[at + 2], &range->limit))
                return false;
            at += 2;
        } else if (may_choose && !(range->parts & REVERSED) && slice_is(word, "rev")) {
            range->parts |= REVERSED;
        } else if (range->kind == BY_RANK && slice_is(word, "byscore")) {
            range->kind = BY_SCORE;
        } else if (range->kind == BY_RANK && slice_is(word, "bylex")) {
            range->kind = BY_NAME;
        } else {
            return call_error(call, SYNTAX_ERROR);
        }
    }
    if (range->kind == BY_RANK && range->limit != NO_LIMIT)
        return call_error(call, SYNTAX_ERROR ", LIMIT is only supported in combination with either "
                                             "BYSCORE or BYLEX");
    if (range->kind == BY_NAME && range->parts & WITH_SCORE)
        return call_error(call,
                          SYNTAX_ERROR ", WITHSCORES not supported in combination with BYLEX");
    return true;
}

/* As in Redis, this has a meaning only if all the scores are equal. */
static size_t rank_of_name(const struct collection *set, const struct bound *bound)
{
    size_t low = 0, high = collection_count(set);

    if (bound->side == BEFORE_ALL || bound->side == AFTER_ALL)
        return bound->side == BEFORE_ALL ? low : high;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        int order = collection_compare(set, collection_at(set, middle).key, bound->name);

        if (order < 0 || (order == 0 && bound->side == AFTER_NAME))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static size_t rank_of(const struct collection *set, enum range_kind kind, const struct bound *bound)
{
    return kind == BY_SCORE ? collection_rank(set, bound->order) : rank_of_name(set, bound);
}

/* Narrows `whole` to a part of it that was counted in the range's direction. */
static struct rank_range part_of(struct rank_range whole, struct rank_range part,
                                 const struct range *range)
{
    size_t skipped = range->parts & REVERSED ? whole.count - part.rank - part.count : part.rank;

    return (struct rank_range){whole.rank + skipped, part.count};
}

static struct rank_range span_of(const struct collection *set, const struct range *range)
{
    if (range->kind == BY_RANK)
        return part_of(range_of_all(set), range_between(set, range->min.index, range->max.index),
                       range);

    size_t start = rank_of(set, range->kind, &range->min);
    size_t end = MAX(start, rank_of(set, range->kind, &range->max));
    /* A negative offset skips everything, and a negative limit keeps everything. */
    size_t skipped = MIN((size_t)range->offset, end - start);
    size_t kept = MIN((size_t)range->limit, end - start - skipped);

    return part_of((struct rank_range){start, end - start}, (struct rank_range){skipped, kept},
                   range);
}

typedef void span_action(struct call *call, struct collection *set, struct rank_range ranks,
                         unsigned parts);

static void act_on_range(struct call *call, enum range_kind kind, span_action *act)
{
    struct range range = {.kind = kind, .limit = NO_LIMIT, .parts = WITH_KEY};
    struct collection set;

    if (!options_or_error(call, &range) || !bounds_or_error(call, &range) ||
        !open_or_error(call, 1, STORE_ZSET, &set))
        return;
    act(call, &set, span_of(&set, &range), range.parts);
    collection_close(&set);
}

static void list_span(struct call *call, struct collection *set, struct rank_range ranks,
                      unsigned parts)
{
    reply_range_array(call, set, ranks, parts);
}

static void count_span(struct call *call, struct collection *set, struct rank_range ranks,
                       unsigned parts)
{
    (void)set, (void)parts;
    reply_int(call->out, (int64_t)ranks.count);
}

static void remove_span(struct call *call, struct collection *set, struct rank_range ranks,
                        unsigned parts)
{
    if (remove_or_error(call, set, ranks))
        count_span(call, set, ranks, parts);
}

static void run_zrange(struct call *call)
{
    act_on_range(call, BY_RANK, list_span);
}

static void run_zrangebyscore(struct call *call)
{
    act_on_range(call, BY_SCORE, list_span);
}

static void run_zcount(struct call *call)
{
    act_on_range(call, BY_SCORE, count_span);
}

static void run_zremrangebyscore(struct call *call)
{
    act_on_range(call, BY_SCORE, remove_span);
}

const struct command range_commands[] = {
    {"zrange", run_zrange, -4, READS, ONE_KEY,
     .usage = "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
     .summary = "Get a range of a sorted set"},
    {"zrangebyscore", run_zrangebyscore, -4, READS, ONE_KEY,
     .usage = "key min max [WITHSCORES] [LIMIT offset count]",
     .summary = "Get the members in a range of scores"},
    {"zcount", run_zcount, 4, READS | FAST, ONE_KEY, .usage = "key min max",
     .summary = "Count the members in a range of scores"},
    {"zremrangebyscore", run_zremrangebyscore, 4, WRITES, ONE_KEY, .usage = "key min max",
     .summary = "Remove the members in a range of scores"},
    {0},
};
