/* Commands that choose elements at random. */
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"

/* A negative count allows repeats, so nothing else would bound the work. */
#define MAX_REPEATED_COUNT 1000000
#define MAX_RANKS_PASSED 256

/* Gives distinct random ranks in falling order, so that removing one does not shift those still to
 * come. A copy gives the same ranks again: SPOP uses one for its reply, and one for the removal. */
struct sampler {
    uint64_t random;
    size_t left, wanted;
};

static struct sampler sampler_start(const struct call *call, const struct collection *collection,
                                    size_t wanted)
{
    return (struct sampler){call_random_seed(call), collection_count(collection), wanted};
}

/* Knuth's selection sampling. Where that would pass over many ranks, the ranks are divided into
 * equal parts, and one is taken from each. */
static size_t sampler_next(struct sampler *sampler)
{
    size_t wanted = sampler->wanted--, part = sampler->left / wanted;

    if (wanted == 1 || part > MAX_RANKS_PASSED) {
        sampler->left -= part;
        return sampler->left + next_random(&sampler->random) % part;
    }
    while (next_random(&sampler->random) % sampler->left >= wanted)
        sampler->left--;
    return --sampler->left;
}

struct sample_walk {
    const struct collection *collection;
    struct sampler sampler;
    bool repeats;
};

static bool walk_sample(const void *source, element_fn *visit, void *context)
{
    struct sample_walk walk = *(const struct sample_walk *)source;
    struct sampler *sampler = &walk.sampler;

    for (size_t left = sampler->wanted; left; left--) {
        struct element element = collection_at(
            walk.collection,
            walk.repeats ? next_random(&sampler->random) % sampler->left : sampler_next(sampler));

        if (!visit(context, &element))
            break;
    }
    return true;
}

static void reply_sample(struct call *call, struct sample_walk walk, unsigned parts)
{
    if (!walk.repeats && walk.sampler.wanted == collection_count(walk.collection))
        reply_range(call, walk.collection, range_of_all(walk.collection), parts);
    else
        reply_elements(call, (struct elements){walk_sample, &walk}, parts);
}

static void remove_sample(struct call *call, struct collection *set, struct sampler sampler)
{
    if (sampler.wanted == collection_count(set))
        collection_remove_range(set, 0, sampler.wanted);
    while (sampler.wanted && collection_count(set) &&
           collection_remove_range(set, sampler_next(&sampler), 1))
        continue;
    commit_or_error(call, set);
}

static void run_spop(struct call *call)
{
    struct collection set;
    size_t count;

    if (!pop_count_or_error(call, &count) || !open_or_error(call, 1, STORE_SET, &set))
        return;

    struct sampler sampler = sampler_start(call, &set, MIN(count, collection_count(&set)));

    if (call->argc == 3)
        reply_set(call->out, sampler.wanted);
    else if (!sampler.wanted)
        reply_null(call->out);
    reply_sample(call, (struct sample_walk){&set, sampler, false}, WITH_KEY);
    if (sampler.wanted && !call->out->failed)
        remove_sample(call, &set, sampler);
    collection_close(&set);
}

/* `with_word` is the option that adds each element's value or score, or NULL. */
static bool sample_count_or_error(struct call *call, const char *with_word, int64_t *count)
{
    if (call->argc > 3 && !with_word)
        return call_error(call, SYNTAX_ERROR);
    if (!int_in_range_or_error(call, call->argv[2], -INT64_MAX, INT64_MAX, count))
        return false;
    if (call->argc > 4 || (call->argc == 4 && with_word && !slice_is(call->argv[3], with_word)))
        return call_error(call, SYNTAX_ERROR);
    if (call->argc == 4 && (*count < -INT64_MAX / 2 || *count > INT64_MAX / 2))
        return call_error(call, "ERR value is out of range");
    return *count >= -MAX_REPEATED_COUNT ||
           call_refuse(call, "ERR value is out of range, a negative count must be at least %d",
                       -MAX_REPEATED_COUNT);
}

static void reply_random(struct call *call, enum store_type type, const char *with_word,
                         unsigned extra_part)
{
    unsigned parts = WITH_KEY | (call->argc == 4 ? extra_part | IN_PAIRS : 0);
    struct collection collection;
    int64_t count = 1;

    if ((call->argc > 2 && !sample_count_or_error(call, with_word, &count)) ||
        !open_or_error(call, 1, type, &collection))
        return;

    size_t size = collection_count(&collection);
    size_t wanted = count < 0 && size ? (size_t)-count : MIN((size_t)count, size);

    if (call->argc > 2)
        reply_elements_header(call, wanted, parts);
    else if (!wanted)
        reply_null(call->out);
    reply_sample(
        call,
        (struct sample_walk){&collection, sampler_start(call, &collection, wanted), count < 0},
        parts);
    collection_close(&collection);
}

static void run_srandmember(struct call *call)
{
    reply_random(call, STORE_SET, NULL, 0);
}

static void run_hrandfield(struct call *call)
{
    reply_random(call, STORE_HASH, "withvalues", WITH_VALUE);
}

static void run_zrandmember(struct call *call)
{
    reply_random(call, STORE_ZSET, "withscores", WITH_SCORE);
}

const struct command set_sampling_commands[] = {
    {"spop", run_spop, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take random members from a set"},
    {"srandmember", run_srandmember, -2, READS, ONE_KEY, .usage = "key [count]",
     .summary = "Get random members of a set"},
    {0},
};

const struct command hash_sampling_commands[] = {
    {"hrandfield", run_hrandfield, -2, READS, ONE_KEY, .usage = "key [count [WITHVALUES]]",
     .summary = "Get random fields"},
    {0},
};

const struct command sorted_set_sampling_commands[] = {
    {"zrandmember", run_zrandmember, -2, READS, ONE_KEY, .usage = "key [count [WITHSCORES]]",
     .summary = "Get random members of a sorted set"},
    {0},
};
