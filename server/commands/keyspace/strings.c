/* Reading and writing strings whole. */
#include "server/commands/families.h"
#include "server/commands/keyspace/deadline.h"
#include "store/util/invariant.h"

enum set_flag {
    SET_NX = 1 << 0,
    SET_XX = 1 << 1,
    SET_GET = 1 << 2,
    SET_KEEPTTL = 1 << 3,
    SET_PERSIST = 1 << 4,
    SET_EX = 1 << 5,
    SET_PX = 1 << 6,
    SET_EXAT = 1 << 7,
    SET_PXAT = 1 << 8,

    SET_IF = SET_NX | SET_XX,
    SET_TIME = SET_EX | SET_PX | SET_EXAT | SET_PXAT,
    SET_TTL = SET_TIME | SET_KEEPTTL | SET_PERSIST,
};

static const struct set_word {
    const char *word;
    unsigned flag, group; /* the words of a group exclude each other */
    unsigned form;
} set_words[] = {
    {"ex", SET_EX, SET_TTL, IN_SECONDS},
    {"px", SET_PX, SET_TTL, IN_MSEC},
    {"nx", SET_NX, SET_IF, 0},
    {"xx", SET_XX, SET_IF, 0},
    {"get", SET_GET, SET_GET, 0},
    {"exat", SET_EXAT, SET_TTL, IN_SECONDS | AS_DATE},
    {"pxat", SET_PXAT, SET_TTL, IN_MSEC | AS_DATE},
    {"keepttl", SET_KEEPTTL, SET_TTL, 0},
    {"persist", SET_PERSIST, SET_TTL, 0},
    {0},
};

struct set_options {
    unsigned flags;
    struct slice time; /* if a SET_TIME flag is set */
    unsigned form;
};

static bool options_or_error(struct call *call, size_t at, unsigned allowed,
                             struct set_options *options)
{
    *options = (struct set_options){0};
    for (; at < call->argc; at++) {
        const struct set_word *word = set_words;

        while (word->word && !slice_is(call->argv[at], word->word))
            word++;
        if (!(word->flag & allowed) || options->flags & word->group & ~word->flag ||
            (word->flag & SET_TIME && ++at == call->argc))
            return call_error(call, SYNTAX_ERROR);
        options->flags |= word->flag;
        if (word->flag & SET_TIME) {
            options->time = call->argv[at];
            options->form = word->form;
        }
    }
    return true;
}

/* Replies with the key's value or null. True if there was one and the reply has fitted. */
HOT_PATH static bool get(struct call *call, size_t at, struct store_item *item)
{
    if (!call_get(call, at, item)) {
        reply_null(call->out);
        return false;
    }
    if (!string_or_error(call, &item->attrs))
        return false;
    reply_value(call, item, 0, item->size);
    return !call->out->failed;
}

enum set_result { SET_DONE, SET_DECLINED, SET_FAILED };

/* Replies only with an error, or with the old value if that was asked for. */
static enum set_result set(struct call *call, struct slice value, const struct set_options *options)
{
    struct store_key key = call_key(call, 1);
    struct store_attrs attrs = {0};
    struct store_item old;
    unsigned flags = options->flags;

    if (!value_fits_or_error(call, value.len) ||
        (flags & SET_TIME &&
         !deadline_or_error(call, options->time, options->form, POSITIVE_TIME, &attrs.deadline)))
        return SET_FAILED;

    if (flags & (SET_IF | SET_GET | SET_KEEPTTL)) {
        bool exists = flags & SET_GET ? get(call, 1, &old) : store_get(call->store, &key, &old);

        if (call->out->failed || call->has_failed)
            return SET_FAILED;
        if (flags & (exists ? SET_NX : SET_XX))
            return SET_DECLINED;
        if (exists && flags & SET_KEEPTTL)
            attrs.deadline = old.attrs.deadline;
    }

    if (UNLIKELY(flags & SET_TIME && attrs.deadline < call->now)) {
        store_put_expired(call->store, &key);
        return SET_DONE;
    }
    return stored_or_error(call, call_put(call, &key, value, &attrs)) ? SET_DONE : SET_FAILED;
}

static void set_and_reply(struct call *call, struct slice value, const struct set_options *options)
{
    enum set_result result = set(call, value, options);

    if (result == SET_FAILED || options->flags & SET_GET)
        return;
    if (result == SET_DONE)
        reply_ok(call->out);
    else
        reply_null(call->out);
}

static void run_set(struct call *call)
{
    struct set_options options;

    if (options_or_error(call, 3, ~(unsigned)SET_PERSIST, &options))
        set_and_reply(call, call->argv[2], &options);
}

static void run_setnx(struct call *call)
{
    enum set_result result = set(call, call->argv[2], &(struct set_options){.flags = SET_NX});

    if (result != SET_FAILED)
        reply_int(call->out, result == SET_DONE);
}

static void run_setex(struct call *call)
{
    set_and_reply(call, call->argv[3], &(struct set_options){SET_EX, call->argv[2], IN_SECONDS});
}

static void run_psetex(struct call *call)
{
    set_and_reply(call, call->argv[3], &(struct set_options){SET_PX, call->argv[2], IN_MSEC});
}

static void run_getset(struct call *call)
{
    set(call, call->argv[2], &(struct set_options){.flags = SET_GET});
}

static void run_get(struct call *call)
{
    struct store_item item;

    get(call, 1, &item);
}

static void run_getdel(struct call *call)
{
    struct store_key key = call_key(call, 1);
    struct store_item item;

    if (get(call, 1, &item))
        store_delete(call->store, &key);
}

static void run_getex(struct call *call)
{
    struct store_key key = call_key(call, 1);
    struct set_options options;
    struct store_item item;
    msec_t deadline;

    if (!options_or_error(call, 2, SET_TIME | SET_PERSIST, &options) || !get(call, 1, &item))
        return;
    if (options.flags & SET_PERSIST)
        persist_or_error(call, &key, &item);
    else if (options.flags &&
             deadline_or_error(call, options.time, options.form, POSITIVE_TIME, &deadline))
        expire_or_error(call, &key, &item, deadline);
}

static void run_mget(struct call *call)
{
    struct store_item item;

    reply_array(call->out, call->argc - 1);
    for (size_t at = 1; at < call->argc && !call->out->failed; at++) {
        if (call_get(call, at, &item) && item.attrs.type == STORE_STRING)
            reply_value(call, &item, 0, item.size);
        else
            reply_null(call->out);
    }
}

static struct store_pair pair_at(const void *context, size_t number)
{
    const struct call *call = context;
    struct slice value = call->argv[2 * number + 2];

    return (struct store_pair){call_key(call, 2 * number + 1), value.data, value.len};
}

static bool pairs_or_error(struct call *call)
{
    if (call->argc % 2 == 0)
        return call_wrong_arity(call);
    for (size_t at = 2; at < call->argc; at += 2) {
        if (!value_fits_or_error(call, call->argv[at].len))
            return false;
    }
    return true;
}

static bool put_pairs_or_error(struct call *call)
{
    return stored_or_error(call, store_put_all(call->store, call->argc / 2, pair_at, call));
}

static void run_mset(struct call *call)
{
    if (pairs_or_error(call) && put_pairs_or_error(call))
        reply_ok(call->out);
}

static void run_msetnx(struct call *call)
{
    if (!pairs_or_error(call))
        return;
    for (size_t at = 1; at < call->argc; at += 2) {
        struct store_key key = call_key(call, at);
        struct store_item item;

        if (store_get(call->store, &key, &item)) {
            reply_int(call->out, 0);
            return;
        }
    }
    if (put_pairs_or_error(call))
        reply_int(call->out, 1);
}

const struct command string_commands[] = {
    {"get", run_get, 2, READS | FAST, ONE_KEY, .usage = "key", .summary = "Get a value"},
    {"set", run_set, -3, WRITES | GROWS | FAST, ONE_KEY,
     .usage = "key value [NX|XX] [GET] [EX seconds|PX milliseconds|EXAT unix-seconds|"
              "PXAT unix-milliseconds|KEEPTTL]",
     .summary = "Set a value", .value_at = 2},
    {"setnx", run_setnx, 3, WRITES | GROWS | FAST, ONE_KEY, .usage = "key value",
     .summary = "Set a value if the key does not exist", .value_at = 2},
    {"setex", run_setex, 4, WRITES | GROWS | FAST, ONE_KEY, .usage = "key seconds value",
     .summary = "Set a value and its time to live in seconds", .value_at = 3},
    {"psetex", run_psetex, 4, WRITES | GROWS | FAST, ONE_KEY, .usage = "key milliseconds value",
     .summary = "Set a value and its time to live in milliseconds", .value_at = 3},
    {"getset", run_getset, 3, WRITES | GROWS | FAST, ONE_KEY, .usage = "key value",
     .summary = "Set a value and get the old one", .value_at = 2},
    {"getdel", run_getdel, 2, WRITES | FAST, ONE_KEY, .usage = "key",
     .summary = "Get a value and delete the key"},
    {"getex", run_getex, -2, WRITES | FAST, ONE_KEY,
     .usage = "key [EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds|PERSIST]",
     .summary = "Get a value and change its time to live"},
    {"mget", run_mget, -2, READS | FAST, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Get several values"},
    {"mset", run_mset, -3, WRITES | GROWS, ALL_PAIRS, .usage = "key value [key value ...]",
     .summary = "Set several values"},
    {"msetnx", run_msetnx, -3, WRITES | GROWS, ALL_PAIRS, .usage = "key value [key value ...]",
     .summary = "Set several values if none of the keys exists"},
    {0},
};
