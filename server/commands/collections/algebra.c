/* Union, intersection and difference, of sets and of sorted sets.
 *
 * The operands are opened one after another. A union adds each to a temporary collection, a part of
 * the hash range at a time if it is large. An intersection or a difference holds its first operand,
 * whose members are the candidates, and drops candidates for each of the others. Either way the
 * result's members can be visited without being stored, so a large result is sized first. */
#include <math.h>

#include "protocol/number.h"
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"
#include "server/commands/merge_sort.h"
#include "store/score.h"

/* A large union is built in parts of about PART_BYTES. Each part has a fixed cost: it opens every
 * operand, and reads the packed ones whole. So there are only as many parts as keep that cost
 * within MAX_EXTRA_PASSES passes over all the members. */
#define PART_BYTES (256 * KIB)
#define MAX_EXTRA_PASSES 16
#define OPENING_WORK 8 /* opening an operand costs as much as visiting this many members */
#define MAX_GROWTH 4   /* of a member that gains a score, in a sorted set or a reply */
#define COUNTED_AT_ONCE ((size_t)512)

/* A command's variant has an operation and a use. */
enum operation { UNION, INTERSECTION, DIFFERENCE };
enum result_use { TO_REPLY, TO_STORE = 1 << 2, TO_COUNT = 1 << 3 };
enum aggregate { AGGREGATE_SUM, AGGREGATE_MIN, AGGREGATE_MAX };

struct operand {
    size_t at; /* its key's argument */
    size_t count;
    enum store_type type;
    double weight;
};

struct algebra {
    struct call *call;
    enum store_type type; /* of the result; a sorted set's operands may also be sets */
    enum operation operation;
    enum result_use use;

    size_t first_key, key_count;
    int aggregate; /* an enum aggregate */
    size_t limit;  /* of a count, or 0 */
    unsigned parts;

    /* Of all the operands together. */
    size_t members, max_bytes, work_per_part;

    struct operand *operands;
    uint32_t *order; /* the operands' numbers, in the order in which they are used */
};

/* Arguments. */

static bool key_count_or_error(struct algebra *algebra)
{
    struct call *call = algebra->call;
    size_t count_at = (size_t)call->command->keys.count_at;
    int64_t count = 0;

    algebra->first_key = count_at ? count_at + 1 : algebra->use == TO_STORE ? 2 : 1;
    algebra->key_count = call->argc - algebra->first_key;
    if (!count_at)
        return true;
    if (algebra->type == STORE_SET && (!parse_int(call->argv[count_at], &count) || count < 1))
        return call_error(call, "ERR numkeys should be greater than 0");
    if (!int_or_error(call, call->argv[count_at], &count))
        return false;
    if (count < 1)
        return call_error(call, "ERR at least 1 input key is needed for '%s' command",
                          call->command->name);
    if ((size_t)count > algebra->key_count)
        return algebra->type == STORE_SET
                   ? call_error(call, "ERR Number of keys can't be greater than number of args")
                   : call_error(call, SYNTAX_ERROR);
    algebra->key_count = (size_t)count;
    return true;
}

static enum store_status open_operand(const struct algebra *algebra, const struct operand *operand,
                                      struct collection *collection)
{
    struct store_key key = call_key(algebra->call, operand->at);

    return collection_open(collection, algebra->call->store, &key, operand->type,
                           COLLECTION_UNLIMITED);
}

/* Checks the operands' types, and notes their sizes. */
static bool operands_or_error(struct algebra *algebra)
{
    for (size_t i = 0; i < algebra->key_count; i++) {
        struct operand *operand = &algebra->operands[i];
        struct collection collection;

        *operand = (struct operand){algebra->first_key + i, .type = algebra->type, .weight = 1};

        enum store_status status = open_operand(algebra, operand, &collection);

        if (status == STORE_WRONG_TYPE && algebra->type == STORE_ZSET) {
            operand->type = STORE_SET;
            status = open_operand(algebra, operand, &collection);
        }
        operand->count = collection_count(&collection);
        algebra->members += operand->count;
        algebra->max_bytes += collection_max_footprint(&collection);
        algebra->work_per_part +=
            OPENING_WORK + (collection_changes_in_place(&collection) ? 0 : operand->count);
        collection_close(&collection);
        call_count_read(algebra->call, status != STORE_OK || operand->count);
        if (!stored_or_error(algebra->call, status))
            return false;
    }
    return true;
}

static bool combines_scores(const struct algebra *algebra)
{
    return algebra->type == STORE_ZSET && algebra->operation != DIFFERENCE &&
           algebra->use != TO_COUNT;
}

static bool options_or_error(struct algebra *algebra)
{
    static const char *const aggregates[] = {"sum", "min", "max", NULL};
    struct call *call = algebra->call;

    for (size_t at = algebra->first_key + algebra->key_count; at < call->argc; at++) {
        struct slice word = call->argv[at];
        size_t left = call->argc - at - 1;

        if (combines_scores(algebra) && left >= algebra->key_count && slice_is(word, "weights")) {
            for (size_t i = 0; i < algebra->key_count; i++) {
                if (!parse_double(call->argv[++at], &algebra->operands[i].weight))
                    return call_error(call, "ERR weight value is not a float");
            }
        } else if (combines_scores(algebra) && left && slice_is(word, "aggregate")) {
            if (!choice_or_error(call, call->argv[++at], aggregates, &algebra->aggregate))
                return false;
        } else if (algebra->use == TO_REPLY && slice_is(word, "withscores")) {
            algebra->parts |= WITH_SCORE | IN_PAIRS;
        } else if (algebra->use == TO_COUNT && left && slice_is(word, "limit")) {
            if (!count_or_error(call, call->argv[++at], 0, "LIMIT can't be negative",
                                &algebra->limit))
                return false;
        } else {
            return call_error(call, SYNTAX_ERROR);
        }
    }
    return true;
}

/* Scores. */

static double zero_if_nan(double score)
{
    return isnan(score) ? 0 : score;
}

/* A member of a plain set has a score of 1. */
static double weighted_score(const struct operand *operand, const struct element *member)
{
    return operand->weight * (operand->type == STORE_ZSET ? score_from_order(member->order) : 1);
}

static double combine(enum aggregate aggregate, double total, double score)
{
    if (aggregate == AGGREGATE_SUM)
        return zero_if_nan(total + score);
    return (aggregate == AGGREGATE_MIN ? score < total : score > total) ? score : total;
}

/* Results. */

static void start_result(const struct algebra *algebra, struct collection *result)
{
    start_collection(algebra->call, algebra->use == TO_STORE ? 1 : 0, algebra->type, result);
}

static void reply_members(const struct algebra *algebra, struct elements members, size_t count)
{
    if (algebra->type == STORE_SET)
        reply_set(algebra->call->out, count);
    else
        reply_elements_header(algebra->call, count, algebra->parts);
    reply_elements(algebra->call, members, algebra->parts);
}

/* Stores a result or replies with it. */
static void finish_result(const struct algebra *algebra, struct collection *result)
{
    struct range_walk all = {result, range_of_all(result), false};

    if (algebra->use == TO_REPLY)
        reply_members(algebra, elements_in_range(&all), collection_count(result));
    else if (commit_or_error(algebra->call, result))
        reply_int(algebra->call->out, (int64_t)collection_count(result));
}

/* A reply is at least as long as its members, and needs its memory while they are held. */
static bool reply_may_fit(const struct algebra *algebra, struct elements members)
{
    struct collection_size size;

    return size_or_error(algebra->call, members, algebra->type, &size) &&
           memory_or_error(algebra->call, size.footprint + size.bytes, false) &&
           call_expect_reply(algebra->call, size.bytes - size.count * sizeof(double), 0);
}

/* For a result that is stored, or a reply that must be sorted by new scores. */
static void collect_members(const struct algebra *algebra, struct elements members,
                            size_t max_bytes)
{
    struct collection result;

    if (algebra->use == TO_REPLY && max_bytes > call_large_bytes(algebra->call) &&
        !reply_may_fit(algebra, members))
        return;
    start_result(algebra, &result);
    if (copy_or_error(algebra->call, members, algebra->use == TO_STORE ? max_bytes : 0, &result))
        finish_result(algebra, &result);
    collection_close(&result);
}

/* Union. */

struct union_builder {
    const struct algebra *algebra;
    const struct operand *operand;
    struct collection *result;
    enum store_status status;
};

static bool add_to_union(void *context, const struct element *member)
{
    struct union_builder *builder = context;
    struct element added = {.key = member->key};
    struct lookup old;

    collection_look_up(builder->result, member->key, &old);
    if (builder->algebra->type == STORE_ZSET) {
        double score = zero_if_nan(weighted_score(builder->operand, member));

        if (old.is_found)
            score =
                combine(builder->algebra->aggregate, score_from_order(old.element.order), score);
        added.order = score_to_order(score);
    }
    builder->status = collection_put_at(builder->result, &old, &added);
    return builder->status == STORE_OK;
}

static enum store_status build_part(const struct algebra *algebra, size_t part, size_t parts,
                                    struct collection *result)
{
    struct union_builder builder = {algebra, .result = result};
    struct collection source;

    for (size_t i = 0; i < algebra->key_count && builder.status == STORE_OK; i++) {
        builder.operand = &algebra->operands[algebra->order[i]];
        open_operand(algebra, builder.operand, &source);
        collection_each_in_part(&source, part, parts, add_to_union, &builder);
        collection_close(&source);
    }
    return builder.status;
}

static size_t count_parts(const struct algebra *algebra)
{
    return MIN(algebra->max_bytes / PART_BYTES,
               MAX_EXTRA_PASSES * algebra->members / algebra->work_per_part) +
           1;
}

/* Passes members on to a visitor, and remembers whether it has asked to stop. */
struct relay {
    element_fn *visit;
    void *context;
    bool wants_more;
};

static bool relay_member(void *context, const struct element *member)
{
    struct relay *relay = context;

    return relay->wants_more = relay->visit(relay->context, member);
}

static enum store_status walk_union(const void *source, element_fn *visit, void *context)
{
    const struct algebra *algebra = source;
    struct relay relay = {visit, context, .wants_more = true};
    size_t parts = count_parts(algebra);
    enum store_status status = STORE_OK;

    for (size_t part = 0; part < parts && status == STORE_OK && relay.wants_more; part++) {
        struct collection members;

        collection_start(&members, algebra->call->store, NULL, algebra->type, COLLECTION_UNLIMITED);
        status = build_part(algebra, part, parts, &members);
        if (status == STORE_OK)
            collection_each_in_part(&members, part, parts, relay_member, &relay);
        collection_close(&members);
    }
    return status;
}

OUT_OF_LINE static void run_union_at_once(const struct algebra *algebra)
{
    struct collection result;

    start_result(algebra, &result);
    if (stored_or_error(algebra->call, build_part(algebra, 0, 1, &result)))
        finish_result(algebra, &result);
    collection_close(&result);
}

/* True if a result that must be held whole cannot be refused, so that sizing it first would only
 * repeat the work. */
static bool is_sure_to_fit(const struct algebra *algebra)
{
    struct call *call = algebra->call;
    size_t most = MAX_GROWTH * algebra->max_bytes;

    return most <= (algebra->use == TO_STORE ? call_collection_limits(call).bytes
                                             : call_max_reply(call)) &&
           store_may_fit(call->store, 2 * most, true);
}

static void run_union(const struct algebra *algebra)
{
    struct elements members = {walk_union, algebra};
    struct collection_size size;
    bool is_held = algebra->use == TO_STORE || algebra->type == STORE_ZSET;

    if (algebra->max_bytes <= call_large_bytes(algebra->call) || count_parts(algebra) == 1 ||
        (is_held && is_sure_to_fit(algebra)))
        run_union_at_once(algebra);
    else if (is_held)
        collect_members(algebra, members, algebra->max_bytes);
    else if (size_or_error(algebra->call, members, algebra->type, &size) &&
             call_expect_reply(algebra->call, size.bytes, 0))
        reply_members(algebra, members, size.count);
}

/* Intersection and difference. */

struct candidates {
    const struct algebra *algebra;
    const struct collection *members; /* the first operand */
    struct rank_range range;          /* the part of it that is being tested */
    size_t kept;
    bool *is_dropped; /* by rank in the range */
    double *scores;   /* by rank; NULL if scores are not combined */

    /* The state of a pass over the members. */
    size_t rank;
    const struct operand *operand;
    const struct collection *other;
    element_fn *visit; /* for the members that are kept */
    void *context;
};

static void pass_over_candidates(struct candidates *candidates, element_fn *visit)
{
    candidates->rank = 0;
    collection_each(candidates->members, candidates->range.rank, candidates->range.count, visit,
                    candidates);
}

static bool set_first_score(void *context, const struct element *member)
{
    struct candidates *candidates = context;

    candidates->scores[candidates->rank++] =
        zero_if_nan(weighted_score(candidates->operand, member));
    return true;
}

static bool drop(struct candidates *candidates, size_t rank)
{
    candidates->kept -= !candidates->is_dropped[rank];
    candidates->is_dropped[rank] = true;
    return candidates->kept;
}

static bool test_candidate(void *context, const struct element *member)
{
    struct candidates *candidates = context;
    size_t rank = candidates->rank++;
    struct element found;

    if (candidates->is_dropped[rank])
        return true;
    if (collection_find(candidates->other, member->key, &found) !=
        (candidates->algebra->operation == INTERSECTION))
        return drop(candidates, rank);
    if (candidates->scores)
        candidates->scores[rank] = combine(candidates->algebra->aggregate, candidates->scores[rank],
                                           weighted_score(candidates->operand, &found));
    return true;
}

static bool drop_if_candidate(void *context, const struct element *member)
{
    struct candidates *candidates = context;
    size_t rank;

    return !collection_find_rank(candidates->members, member->key, &rank) || drop(candidates, rank);
}

/* Each operand costs time in proportion to the smaller of itself and the first. */
static void drop_candidates(struct candidates *candidates)
{
    const struct algebra *algebra = candidates->algebra;
    struct collection other;

    for (size_t i = 1; i < algebra->key_count && candidates->kept; i++) {
        candidates->operand = &algebra->operands[algebra->order[i]];
        candidates->other = &other;
        open_operand(algebra, candidates->operand, &other);
        if (algebra->operation == DIFFERENCE &&
            collection_count(&other) < collection_count(candidates->members)) {
            collection_each(&other, 0, collection_count(&other), drop_if_candidate, candidates);
        } else {
            collection_expect_lookups(&other, candidates->kept);
            pass_over_candidates(candidates, test_candidate);
        }
        collection_close(&other);
    }
    candidates->other = NULL;
}

static bool visit_if_kept(void *context, const struct element *member)
{
    struct candidates *candidates = context;
    size_t rank = candidates->rank++;

    if (candidates->is_dropped[rank])
        return true;

    struct element kept = {
        .key = member->key,
        .order = score_to_order(candidates->scores ? candidates->scores[rank]
                                                   : weighted_score(candidates->operand, member))};

    return candidates->visit(candidates->context, &kept);
}

static enum store_status walk_candidates(const void *source, element_fn *visit, void *context)
{
    struct candidates candidates = *(const struct candidates *)source;

    candidates.visit = visit;
    candidates.context = context;
    pass_over_candidates(&candidates, visit_if_kept);
    return STORE_OK;
}

static void output_candidates(struct candidates *candidates, const struct operand *first)
{
    const struct algebra *algebra = candidates->algebra;
    struct elements members = {walk_candidates, candidates};

    candidates->operand = first;
    if (algebra->use == TO_REPLY &&
        (algebra->type == STORE_SET || (!candidates->scores && first->type == STORE_ZSET)))
        reply_members(algebra, members, candidates->kept);
    else
        collect_members(algebra, members, collection_max_footprint(candidates->members));
}

static void filter_members(const struct algebra *algebra, const struct operand *first,
                           const struct collection *members)
{
    size_t count = collection_count(members), score_count = combines_scores(algebra) ? count : 0;
    double *memory = call_alloc_or_error(algebra->call, score_count * sizeof(double) + count);

    if (!memory)
        return;

    struct candidates candidates = {algebra,
                                    members,
                                    range_of_all(members),
                                    .kept = count,
                                    .is_dropped = memset(memory + score_count, false, count),
                                    .scores = score_count ? memory : NULL,
                                    .operand = first};

    if (candidates.scores)
        pass_over_candidates(&candidates, set_first_score);
    drop_candidates(&candidates);
    output_candidates(&candidates, first);
    call_free(algebra->call, memory);
}

/* Tests the members a few at a time, so that it stops soon after the limit is reached. */
static void count_members(const struct algebra *algebra, const struct collection *members)
{
    size_t count = collection_count(members), found = 0;
    size_t limit = algebra->limit ? algebra->limit : SIZE_MAX;
    bool is_dropped[COUNTED_AT_ONCE];

    for (size_t rank = 0; rank < count && found < limit; rank += COUNTED_AT_ONCE) {
        struct rank_range range = {rank, MIN(count - rank, COUNTED_AT_ONCE)};
        struct candidates candidates = {algebra, members, range, .kept = range.count,
                                        .is_dropped = memset(is_dropped, false, range.count)};

        drop_candidates(&candidates);
        found += candidates.kept;
    }
    reply_int(algebra->call->out, (int64_t)MIN(found, limit));
}

static void run_filter(const struct algebra *algebra)
{
    const struct operand *first = &algebra->operands[algebra->order[0]];
    struct collection members;

    open_operand(algebra, first, &members);
    if (!collection_hold(&members))
        stored_or_error(algebra->call, STORE_NO_MEMORY);
    else if (algebra->use == TO_COUNT)
        count_members(algebra, &members);
    else
        filter_members(algebra, first, &members);
    collection_close(&members);
}

/* The commands. */

static bool is_smaller(const void *operands, uint32_t a, uint32_t b)
{
    const struct operand *all = operands;

    return all[a].count < all[b].count;
}

/* An intersection starts from its smallest operand. Scores are added from the smallest operand to
 * the largest, as in Redis, so that sums are rounded alike. */
static void order_operands(struct algebra *algebra)
{
    bool by_size = algebra->operation == INTERSECTION || combines_scores(algebra);

    for (uint32_t i = 0; i < algebra->key_count; i++)
        algebra->order[i] = i;
    if (by_size)
        merge_sort(algebra->order, algebra->key_count, is_smaller, algebra->operands);
}

static void run_algebra(struct call *call)
{
    enum store_type type = call->command->type;
    enum result_use use = call->command->variant & (TO_STORE | TO_COUNT);
    enum operation operation = call->command->variant & ~use;
    struct algebra algebra = {call, type, operation, use, .parts = WITH_KEY};

    if (!key_count_or_error(&algebra))
        return;
    algebra.operands = call_alloc_or_error(call, algebra.key_count * sizeof(struct operand) +
                                                     merge_sort_bytes(algebra.key_count));
    if (!algebra.operands)
        return;
    algebra.order = (uint32_t *)(algebra.operands + algebra.key_count);

    /* Redis checks a set command's options before its keys, and a sorted set command's after. */
    if (type == STORE_SET ? options_or_error(&algebra) && operands_or_error(&algebra)
                          : operands_or_error(&algebra) && options_or_error(&algebra)) {
        order_operands(&algebra);
        (operation == UNION ? run_union : run_filter)(&algebra);
    }
    call_free(call, algebra.operands);
}

#define KEYS "key [key ...]"
#define WEIGHTED "numkeys " KEYS " [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX]"

const struct command set_algebra_commands[] = {
    {"sunion", run_algebra, -2, READS, ALL_KEYS, .type = STORE_SET, .variant = UNION, .usage = KEYS,
     .summary = "Get the members that are in any of several sets"},
    {"sunionstore", run_algebra, -3, WRITES | REPLAYED | GROWS, KEY_AND_SOURCES(1, USE_REPLACE),
     .type = STORE_SET, .variant = UNION | TO_STORE, .usage = "destination " KEYS,
     .summary = "Store the union of sets"},
    {"sinter", run_algebra, -2, READS, ALL_KEYS, .type = STORE_SET, .variant = INTERSECTION,
     .usage = KEYS, .summary = "Get the members that are in all of several sets"},
    {"sinterstore", run_algebra, -3, WRITES | REPLAYED | GROWS, KEY_AND_SOURCES(1, USE_REPLACE),
     .type = STORE_SET, .variant = INTERSECTION | TO_STORE, .usage = "destination " KEYS,
     .summary = "Store the intersection of sets"},
    {"sintercard", run_algebra, -3, READS, COUNTED_KEYS(1), .type = STORE_SET,
     .variant = INTERSECTION | TO_COUNT, .usage = "numkeys " KEYS " [LIMIT limit]",
     .summary = "Count the intersection of sets"},
    {"sdiff", run_algebra, -2, READS, ALL_KEYS, .type = STORE_SET, .variant = DIFFERENCE,
     .usage = KEYS, .summary = "Get the members of a set that are in none of the others"},
    {"sdiffstore", run_algebra, -3, WRITES | REPLAYED | GROWS, KEY_AND_SOURCES(1, USE_REPLACE),
     .type = STORE_SET, .variant = DIFFERENCE | TO_STORE, .usage = "destination " KEYS,
     .summary = "Store the difference of sets"},
    {0},
};

const struct command sorted_set_algebra_commands[] = {
    {"zunion", run_algebra, -3, READS, COUNTED_KEYS(1), .type = STORE_ZSET, .variant = UNION,
     .usage = WEIGHTED " [WITHSCORES]", .summary = "Get the union of sorted sets"},
    {"zunionstore", run_algebra, -4, WRITES | GROWS, ONE_AND_COUNTED_KEYS, .type = STORE_ZSET,
     .variant = UNION | TO_STORE, .usage = "destination " WEIGHTED,
     .summary = "Store the union of sorted sets"},
    {"zinter", run_algebra, -3, READS, COUNTED_KEYS(1), .type = STORE_ZSET, .variant = INTERSECTION,
     .usage = WEIGHTED " [WITHSCORES]", .summary = "Get the intersection of sorted sets"},
    {"zinterstore", run_algebra, -4, WRITES | GROWS, ONE_AND_COUNTED_KEYS, .type = STORE_ZSET,
     .variant = INTERSECTION | TO_STORE, .usage = "destination " WEIGHTED,
     .summary = "Store the intersection of sorted sets"},
    {"zintercard", run_algebra, -3, READS, COUNTED_KEYS(1), .type = STORE_ZSET,
     .variant = INTERSECTION | TO_COUNT, .usage = "numkeys " KEYS " [LIMIT limit]",
     .summary = "Count the intersection of sorted sets"},
    {"zdiff", run_algebra, -3, READS, COUNTED_KEYS(1), .type = STORE_ZSET, .variant = DIFFERENCE,
     .usage = "numkeys " KEYS " [WITHSCORES]", .summary = "Get the difference of sorted sets"},
    {"zdiffstore", run_algebra, -4, WRITES | GROWS, ONE_AND_COUNTED_KEYS, .type = STORE_ZSET,
     .variant = DIFFERENCE | TO_STORE, .usage = "destination numkeys " KEYS,
     .summary = "Store the difference of sorted sets"},
    {0},
};
