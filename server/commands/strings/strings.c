/* Commands that read, write or delete whole strings. */
#include "server/commands/families.h"
#include "server/commands/keyspace/deadline.h"
#include "server/commands/strings/string_access.h"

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
    SET_IFEQ = 1 << 9,
    SET_IFNE = 1 << 10,

    SET_COMPARE = SET_IFEQ | SET_IFNE,
    SET_IF = SET_NX | SET_XX | SET_COMPARE,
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
    {"ifeq", SET_IFEQ, SET_IF, 0},
    {"ifne", SET_IFNE, SET_IF, 0},
    {0},
};

struct set_options {
    unsigned flags;
    struct slice time; /* if a SET_TIME flag is set */
    unsigned form;
    struct slice compared; /* if a SET_COMPARE flag is set */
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
            (word->flag & (SET_TIME | SET_COMPARE) && ++at == call->argc))
            return call_error(call, SYNTAX_ERROR);
        options->flags |= word->flag;
        if (word->flag & SET_TIME) {
            options->time = call->argv[at];
            options->form = word->form;
        } else if (word->flag & SET_COMPARE) {
            options->compared = call->argv[at];
        }
    }
    return true;
}

/* Replies with the key's value or null. True if the key was a string and the reply has fitted. */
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

/* `old` is NULL if the key is missing. */
static bool condition_holds(const struct call *call, const struct store_item *old,
                            const struct set_options *options)
{
    if (options->flags & SET_COMPARE)
        return (old && value_equals(call, old, options->compared)) ==
               ((options->flags & SET_IFEQ) != 0);
    return !(options->flags & (old ? SET_NX : SET_XX));
}

static inline bool put_or_error(struct call *call, const struct store_key *key, struct slice value,
                                const struct store_attrs *attrs, unsigned flags)
{
    if (UNLIKELY(flags & SET_TIME && attrs->deadline < call->now)) {
        store_put_expired(call->store, key);
        return true;
    }
    if (!stored_or_error(call, call_put(call, key, value, attrs)))
        return false;
    if (flags & SET_TIME)
        call_report_deadline(call, key);
    return true;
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
        if (exists && flags & SET_COMPARE && !string_or_error(call, &old.attrs))
            return SET_FAILED;
        if (!condition_holds(call, exists ? &old : NULL, options))
            return SET_DECLINED;
        if (exists && flags & SET_KEEPTTL)
            attrs.deadline = old.attrs.deadline;
    }

    return put_or_error(call, &key, value, &attrs, flags) ? SET_DONE : SET_FAILED;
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

static void reply_whether_set(struct call *call, enum set_result result)
{
    if (result != SET_FAILED)
        reply_int(call->out, result == SET_DONE);
}

static void run_setnx(struct call *call)
{
    reply_whether_set(call, set(call, call->argv[2], &(struct set_options){.flags = SET_NX}));
}

static void run_setex(struct call *call)
{
    set_and_reply(call, call->argv[3],
                  &(struct set_options){SET_EX, call->argv[2], .form = call->command->variant});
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
    call_name_event_in_class(call, options.flags & SET_PERSIST ? "persist" : "expire",
                             EVENTS_GENERIC);
    if (options.flags & SET_PERSIST)
        persist_or_error(call, &key, &item);
    else if (options.flags &&
             deadline_or_error(call, options.time, options.form, POSITIVE_TIME, &deadline))
        expire_or_error(call, &key, &item, deadline);
}

/* Makes room for the values of the keys from argument `at` on. */
RARE static void expect_values(struct call *call, size_t at)
{
    size_t bytes = 0, spliced = 0;

    for (; at < call->argc; at++) {
        struct store_key key = call_key(call, at);
        struct store_item item;

        if (!store_peek(call->store, &key, &item) || item.attrs.type != STORE_STRING)
            item = (struct store_item){0};
        spliced += call_spliced_bytes(call, &item);
        bytes += reply_bulk_bytes(item.size);
    }
    call_expect_reply(call, bytes - spliced, spliced);
}

static void run_mget(struct call *call)
{
    size_t sized_from = call->out->len + call_large_bytes(call);
    struct store_item item;

    reply_array(call->out, call->argc - 1);
    for (size_t at = 1; at < call->argc && !call->out->failed; at++) {
        if (UNLIKELY(call->out->len > sized_from)) {
            expect_values(call, at);
            sized_from = SIZE_MAX;
        }
        if (call_get(call, at, &item) && item.attrs.type == STORE_STRING)
            reply_value(call, &item, 0, item.size);
        else
            reply_null(call->out);
    }
}

static void delete_if(struct call *call, const struct store_item *item,
                      const struct set_options *condition)
{
    struct store_key key = call_key(call, 1);

    reply_int(call->out, item->ref && condition_holds(call, item, condition) &&
                             store_delete(call->store, &key));
}

static void run_delifeq(struct call *call)
{
    struct store_item item;

    if (find_string_or_error(call, 1, &item))
        delete_if(call, &item, &(struct set_options){SET_IFEQ, .compared = call->argv[2]});
}

static void run_delex(struct call *call)
{
    struct store_key key = call_key(call, 1);
    struct set_options condition = {0};
    struct store_item item = {0};
    bool has_condition = store_peek(call->store, &key, &item) && call->argc == 4;

    if (call->argc != 2 && call->argc != 4)
        call_wrong_arity(call);
    else if (has_condition && item.attrs.type != STORE_STRING)
        call_error(call, "ERR Key should be of string type if conditions are specified");
    else if (has_condition && !options_or_error(call, 2, SET_COMPARE, &condition))
        call_error(call, "ERR Invalid condition. Use IFEQ or IFNE");
    else
        delete_if(call, &item, &condition);
}

/* Sets the keys and values that alternate in the arguments from `first` up to `end`. */
static enum set_result set_pairs(struct call *call, size_t first, size_t end, unsigned flags,
                                 msec_t deadline)
{
    struct store_item old;
    size_t bytes = 0;

    for (size_t at = first; at < end; at += 2) {
        if (!value_fits_or_error(call, call->argv[at + 1].len))
            return SET_FAILED;
        bytes += call->argv[at].len + call->argv[at + 1].len;
    }
    for (size_t at = first; flags & SET_IF && at < end; at += 2) {
        struct store_key key = call_key(call, at);

        if (flags & (store_get(call->store, &key, &old) ? SET_NX : SET_XX))
            return SET_DECLINED;
    }
    if (!memory_or_error(call, bytes, true))
        return SET_FAILED;
    if (end - first > 2)
        store_begin_undoable(call->store);
    for (size_t at = first; at < end; at += 2) {
        struct store_key key = call_key(call, at);
        struct store_attrs attrs = {.deadline = deadline};

        if (flags & SET_KEEPTTL && store_peek(call->store, &key, &old))
            attrs.deadline = old.attrs.deadline;
        if (!put_or_error(call, &key, call->argv[at + 1], &attrs, flags))
            return SET_FAILED;
    }
    return SET_DONE;
}

static void run_mset(struct call *call)
{
    if (call->argc % 2 == 0)
        call_wrong_arity(call);
    else if (call->command->variant == SET_NX)
        reply_whether_set(call, set_pairs(call, 1, call->argc, SET_NX, NO_DEADLINE));
    else if (set_pairs(call, 1, call->argc, 0, NO_DEADLINE) == SET_DONE)
        reply_ok(call->out);
}

static void run_msetex(struct call *call)
{
    struct set_options options;
    msec_t deadline = NO_DEADLINE;
    size_t count;

    if (!count_or_error(call, call->argv[1], 1, "invalid numkeys value", &count))
        return;
    if (count > (call->argc - 2) / 2) {
        call_error(call, "ERR wrong number of key-value pairs");
    } else if (options_or_error(call, 2 + 2 * count, SET_NX | SET_XX | SET_TIME | SET_KEEPTTL,
                                &options) &&
               (!(options.flags & SET_TIME) ||
                deadline_or_error(call, options.time, options.form, POSITIVE_TIME, &deadline))) {
        reply_whether_set(call, set_pairs(call, 2, 2 + 2 * count, options.flags, deadline));
    }
}

static enum key_use find_set_use(const struct slice *argv, size_t argc)
{
    static const char *const reading[] = {"get", "ifeq", "ifne", NULL};

    for (size_t at = 3; at < argc; at++) {
        if (slice_index(argv[at], reading) >= 0)
            return USE_EDIT;
    }
    return USE_REPLACE;
}

const struct command string_commands[] = {
    {"get", run_get, 2, READS | FAST, ONE_KEY, .usage = "key", .summary = "Get a value"},
    {"set", run_set, -3, WRITES | GROWS | FAST, ONE_KEY, .find_use = find_set_use,
     .usage = "key value [NX|XX|IFEQ old|IFNE old] [GET] [" TIME_USAGE "|KEEPTTL]",
     .summary = "Set a value", .value_at = 2},
    {"setnx", run_setnx, 3, WRITES | GROWS | FAST, KEY(USE_CREATE), .usage = "key value",
     .event = "set", .summary = "Set a value if the key does not exist", .value_at = 2},
    {"setex", run_setex, 4, WRITES | GROWS | FAST, KEY(USE_REPLACE), .variant = IN_SECONDS,
     .usage = "key seconds value", .event = "set",
     .summary = "Set a value and its time to live in seconds", .value_at = 3},
    {"psetex", run_setex, 4, WRITES | GROWS | FAST, KEY(USE_REPLACE), .variant = IN_MSEC,
     .usage = "key milliseconds value", .event = "set",
     .summary = "Set a value and its time to live in milliseconds", .value_at = 3},
    {"getset", run_getset, 3, WRITES | GROWS | FAST, ONE_KEY, .usage = "key value", .event = "set",
     .summary = "Set a value and get the old one", .value_at = 2},
    {"getdel", run_getdel, 2, WRITES | FAST, KEY(USE_TAKE), .usage = "key",
     .summary = "Get a value and delete the key"},
    {"getex", run_getex, -2, WRITES | FAST, ONE_KEY, .usage = "key [" TIME_USAGE "|PERSIST]",
     .summary = "Get a value and change its time to live"},
    {"mget", run_mget, -2, READS | FAST, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Get several values"},
    {"mset", run_mset, -3, WRITES | GROWS, ALL_PAIRS(USE_REPLACE),
     .usage = "key value [key value ...]", .event = "set", .summary = "Set several values"},
    {"msetnx", run_mset, -3, WRITES | GROWS, ALL_PAIRS(USE_CREATE), .variant = SET_NX,
     .usage = "key value [key value ...]", .event = "set",
     .summary = "Set several values if none of the keys exists"},
    {"msetex", run_msetex, -4, WRITES | GROWS, COUNTED(1, 2, USE_REPLACE),
     .usage = "numkeys key value [key value ...] [NX|XX] [" TIME_USAGE "|KEEPTTL]", .event = "set",
     .summary = "Set several values with one time to live"},
    {"delifeq", run_delifeq, 3, WRITES | FAST, KEY(USE_TAKE), .usage = "key value",
     .summary = "Delete a key if it has this value"},
    {"delex", run_delex, -2, WRITES | FAST, KEY(USE_TAKE), .usage = "key [IFEQ value|IFNE value]",
     .summary = "Delete a key, optionally by comparing its value"},
    {0},
};
