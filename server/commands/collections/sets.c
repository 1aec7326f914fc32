/* Sets: elements with only a key. */
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

#define LONG_STRETCH 256

static enum store_status add_member(struct collection *set, struct paged_slice member)
{
    struct element old;

    return collection_find(set, member, &old)
               ? STORE_OK
               : collection_put(set, &(struct element){.key = member});
}

static void run_sadd(struct call *call)
{
    struct collection set;
    enum store_status status = STORE_OK;

    if (!open_or_error(call, 1, STORE_SET, &set))
        return;

    size_t before = collection_count(&set);

    for (size_t at = 2; at < call->argc && status == STORE_OK; at++)
        status = add_member(&set, arg_bytes(call, at));

    size_t added = collection_count(&set) - before;

    if (stored_or_error(call, status) && (!added || commit_or_error(call, &set)))
        reply_int(call->out, (int64_t)added);
    collection_close(&set);
}

static void reply_members(struct call *call, const struct collection *set)
{
    reply_set(call->out, collection_count(set));
    reply_range(call, set, range_of_all(set), WITH_KEY);
}

static void run_smembers(struct call *call)
{
    struct collection set;

    if (!open_or_error(call, 1, STORE_SET, &set))
        return;
    reply_members(call, &set);
    collection_close(&set);
}

/* Distinct random ranks, from the highest down, so that removing one moves none that is to come.
 * A copy gives the same ranks again: once for the reply, and once for the removal. */
struct sampler {
    uint64_t random;
    size_t left, wanted;
};

static struct sampler sampler_start(const struct call *call, size_t left, size_t wanted)
{
    return (struct sampler){call_random_seed(call), left, wanted};
}

/* Knuth's selection sampling. Where that would pass over many ranks, each one that is wanted comes
 * from an equal stretch of them. */
static size_t sampler_next(struct sampler *sampler)
{
    size_t wanted = sampler->wanted--, stretch = sampler->left / wanted;

    if (wanted == 1 || stretch > LONG_STRETCH) {
        sampler->left -= stretch;
        return sampler->left + next_random(&sampler->random) % stretch;
    }
    while (next_random(&sampler->random) % sampler->left >= wanted)
        sampler->left--;
    return --sampler->left;
}

static void pop_members(struct call *call, struct collection *set, size_t count)
{
    struct sampler listed = sampler_start(call, collection_count(set), count), removed = listed;

    while (listed.wanted && !call->out->failed)
        reply_element_bytes(call, set, collection_at(set, sampler_next(&listed)).key);
    if (call->out->failed)
        return;
    while (removed.wanted)
        collection_remove_range(set, sampler_next(&removed), 1);
    commit_or_error(call, set);
}

static void run_spop(struct call *call)
{
    struct collection set;
    size_t count;

    if (!pop_count_or_error(call, &count) || !open_or_error(call, 1, STORE_SET, &set))
        return;
    count = MIN(count, collection_count(&set));
    if (call->argc == 3)
        reply_set(call->out, count);
    else if (!count)
        reply_null(call->out);
    if (count == collection_count(&set)) {
        reply_range(call, &set, range_of_all(&set), WITH_KEY);
        remove_or_error(call, &set, range_of_all(&set));
    } else if (count) {
        pop_members(call, &set, count);
    }
    collection_close(&set);
}

struct merger {
    struct collection *all;
    enum store_status status;
};

static bool merge_member(void *context, const struct element *member)
{
    struct merger *merger = context;

    merger->status = add_member(merger->all, member->key);
    return merger->status == STORE_OK;
}

/* Adds the members of the sets from argument `at` on. */
static bool unite_or_error(struct call *call, size_t at, struct collection *all)
{
    struct merger merger = {all, STORE_OK};

    for (; at < call->argc && merger.status == STORE_OK; at++) {
        struct collection set;

        if (!open_or_error(call, at, STORE_SET, &set))
            return false;
        if (collection_count(&set))
            collection_each(&set, 0, collection_count(&set), merge_member, &merger);
        collection_close(&set);
    }
    return stored_or_error(call, merger.status);
}

/* The union is built as a set that is never committed. */
static void run_sunion(struct call *call)
{
    struct store_key key = call_key(call, 1);
    struct collection all;

    if (call->argc == 2) {
        run_smembers(call);
        return;
    }
    collection_start(&all, call->store, &key, STORE_SET, call_max_value(call));
    if (unite_or_error(call, 1, &all))
        reply_members(call, &all);
    collection_close(&all);
}

static void run_sunionstore(struct call *call)
{
    struct store_key key = call_key(call, 1);
    struct collection all;

    collection_start(&all, call->store, &key, STORE_SET, call_max_value(call));
    if (unite_or_error(call, 2, &all) && commit_or_error(call, &all))
        reply_int(call->out, (int64_t)collection_count(&all));
    collection_close(&all);
}

static void run_srem(struct call *call)
{
    remove_elements(call, STORE_SET);
}

static void run_sismember(struct call *call)
{
    test_element(call, STORE_SET);
}

static void run_scard(struct call *call)
{
    count_elements(call, STORE_SET);
}

static void run_sscan(struct call *call)
{
    scan_elements(call, STORE_SET, WITH_KEY);
}

const struct command set_commands[] = {
    {"sadd", run_sadd, -3, WRITES | GROWS | FAST, ONE_KEY, .usage = "key member [member ...]",
     .summary = "Add members to a set"},
    {"srem", run_srem, -3, WRITES | FAST, ONE_KEY, .usage = "key member [member ...]",
     .summary = "Remove members from a set"},
    {"sismember", run_sismember, 3, READS | FAST, ONE_KEY, .usage = "key member",
     .summary = "Tell whether a set has a member"},
    {"scard", run_scard, 2, READS | FAST, ONE_KEY, .usage = "key",
     .summary = "Count the members of a set"},
    {"smembers", run_smembers, 2, READS, ONE_KEY, .usage = "key",
     .summary = "Get all the members of a set"},
    {"spop", run_spop, -2, WRITES | FAST, ONE_KEY, .usage = "key [count]",
     .summary = "Take random members from a set"},
    {"sscan", run_sscan, -3, READS, ONE_KEY, .usage = SCAN_USAGE,
     .summary = "List the members of a set, a few at a time"},
    {"sunion", run_sunion, -2, READS, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Get the members of several sets"},
    {"sunionstore", run_sunionstore, -3, WRITES | GROWS, ALL_KEYS,
     .usage = "destination key [key ...]", .summary = "Store the members of several sets as one"},
    {0},
};
