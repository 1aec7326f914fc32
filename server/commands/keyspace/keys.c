/* Commands that work on keys of any type. */
#include "server/commands/families.h"

#define DELETE_BY_PATTERN "FLUSHMATCH deletes all the keys that match a pattern"

static void run_del(struct call *call)
{
    int64_t deleted = 0;

    for (size_t at = 1; at < call->argc; at++) {
        struct store_key key = call_key(call, at);

        deleted += store_delete(call->store, &key);
    }
    reply_int(call->out, deleted);
}

static void count_found(struct call *call, bool (*find)(struct call *, size_t, struct store_item *))
{
    struct store_item item;
    int64_t found = 0;

    for (size_t at = 1; at < call->argc; at++)
        found += find(call, at, &item);
    reply_int(call->out, found);
}

static void run_exists(struct call *call)
{
    count_found(call, call_peek);
}

static void run_touch(struct call *call)
{
    count_found(call, call_get);
}

static void run_type(struct call *call)
{
    struct store_item item;

    reply_status(call->out, call_peek(call, 1, &item) ? type_name(item.attrs.type) : "none");
}

/* On success, `*renamed` says whether the key got the new name. */
static bool rename_or_error(struct call *call, bool replace, bool *renamed)
{
    struct store_key from = call_key(call, 1), to = call_key(call, 2);
    struct store_item item;

    if (!store_peek(call->store, &from, &item))
        return call_error(call, "ERR no such key");
    *renamed = !slice_equals(call->argv[1], call->argv[2]) &&
               (replace || !store_peek(call->store, &to, &item));
    return !*renamed || stored_or_error(call, store_rename(call->store, &from, &to));
}

static void run_rename(struct call *call)
{
    bool renamed;

    if (rename_or_error(call, true, &renamed))
        reply_ok(call->out);
}

static void run_renamenx(struct call *call)
{
    bool renamed = false;

    if (rename_or_error(call, false, &renamed))
        reply_int(call->out, renamed);
}

const struct command key_commands[] = {
    {"del", run_del, -2, WRITES | ONLY_DELETES, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Delete keys", .if_too_large = DELETE_BY_PATTERN},
    {"unlink", run_del, -2, WRITES | ONLY_DELETES | FAST, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Delete keys", .if_too_large = DELETE_BY_PATTERN},
    {"exists", run_exists, -2, READS | FAST, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Count the keys that exist"},
    {"touch", run_touch, -2, READS | FAST, ALL_KEYS, .usage = "key [key ...]",
     .summary = "Mark keys as recently used"},
    {"type", run_type, 2, READS | FAST, ONE_KEY, .usage = "key",
     .summary = "Get the type of a value"},
    {"rename", run_rename, 3, WRITES, TWO_KEYS, .usage = "key newkey", .summary = "Rename a key"},
    {"renamenx", run_renamenx, 3, WRITES | FAST, TWO_KEYS, .usage = "key newkey", .event = "rename",
     .summary = "Rename a key if the new name is free"},
    {0},
};
