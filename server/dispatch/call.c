#include "server/dispatch/call.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "protocol/glob.h"
#include "protocol/number.h"
#include "server/dispatch/call_context.h"
#include "store/compression.h"
#include "store/heap.h"
#include "store/util/invariant.h"

#define LARGE_SHARE 128 /* of maxmemory */
#define MIN_LARGE (128 * KIB)

_Static_assert(MIN_SPLICED > MAX_SMALL_HOLDING, "pins must not drain the budget's reserves");

size_t call_max_value(const struct call *call)
{
    return config_max_value(call_config(call));
}

size_t call_max_bitmap(const struct call *call)
{
    return config_max_bitmap(call_config(call));
}

struct collection_limits call_collection_limits(const struct call *call)
{
    return config_collection_limits(call_config(call));
}

msec_t call_time_from_unix(const struct call *call, int64_t unix_msec)
{
    return clock_from_unix(&call_server(call)->clock, unix_msec);
}

int64_t call_time_to_unix(const struct call *call, msec_t time)
{
    return clock_to_unix(&call_server(call)->clock, time);
}

const struct clock *call_clock(const struct call *call)
{
    return &call_server(call)->clock;
}

uint64_t call_random_seed(const struct call *call)
{
    uint64_t unique[] = {(uint64_t)call->now,
                         call_context(call)->counters->total_commands_processed};

    return store_hash(call->store, unique, sizeof unique);
}

OUT_OF_LINE void call_read_clock(struct call *call)
{
    call->now = clock_now(&call_server(call)->clock);
    call_context(call)->now_read_at = call_context(call)->busy_nsec;
    store_set_time(call->store, call->now);
}

RARE bool call_error(struct call *call, const char *format, ...)
{
    va_list args;

    output_rewind(call->out, call->reply_start);
    va_start(args, format);
    reply_verror(call->out, format, args);
    va_end(args);
    call->has_failed = true;
    /* It counts as the script's own error, if the script passes it on. */
    if (call_context(call)->is_in_script)
        return false;
    counter_add(&call_context(call)->counters->total_error_replies, 1);
    if (!call->out->failed)
        server_count_error(
            call_server(call), call_context(call)->counters,
            slice_from((struct slice){call->out->data, call->out->len}, call->reply_start + 1));
    if (!call->out->failed && !is_nested(call) &&
        memmem(call->out->data + call->reply_start, call->out->len - call->reply_start, OOM_ERROR,
               strlen(OOM_ERROR)))
        counter_add(&call_context(call)->counters->oom_errors, 1);
    return false;
}

RARE bool call_refuse(struct call *call, const char *format, ...)
{
    struct call_context *context = call_context(call);
    char text[MAX_REFUSAL]; /* an argument may be the last refusal */
    va_list args;

    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    memcpy(context->refusal, text, sizeof text);
    context->is_refused = true;
    return call_error(call, "%s", text);
}

bool call_too_large(struct call *call, const char *what, const struct command *command)
{
    const char *advice = command ? command->if_too_large : NULL;

    return call_refuse(call, "ERR %s is too large for maxmemory-clients (%zu bytes)%s%s", what,
                       config_client_budget(call_config(call)), advice ? "; " : "",
                       advice ? advice : "");
}

bool call_overflow_error(struct call *call)
{
    if (call_context(call)->shortage.result == CLAIM_NO_MEMORY)
        return call_refuse(call, OOM_ERROR);
    return call_too_large(call, "reply", call->command);
}

bool call_is_in_script(const struct call *call)
{
    return call_context(call)->is_in_script;
}

bool call_may_commit(struct call *call)
{
    struct shortage shortage = budget_may_commit(&call_client(call)->account);

    return call_context(call)->is_committed || shortage.result == CLAIM_GRANTED ||
           call_wait_for_budget(call, shortage);
}

void call_check_operation(struct call *call)
{
    if (UNLIKELY(store_has_failed(call->store)) && !call_context(call)->is_refused &&
        !call->out->failed)
        stored_or_error(call, STORE_NO_MEMORY);
}

OUT_OF_LINE bool call_end_operation(struct call *call)
{
    struct call_context *context = call_context(call);

    call_check_operation(call);

    bool has_failed = call->out->failed, commits = !has_failed && !context->is_refused;

    if (has_failed && store_is_undoable(call->store)) {
        output_rewind(call->out, call->reply_start); /* which unpins its values */
        call->out->failed = true;
    }
    (commits ? store_commit : store_undo)(call->store);
    context->deferred_bytes = 0;
    return commits;
}

bool call_wrong_arity(struct call *call)
{
    return call_error(call, "ERR wrong number of arguments for '%s' command", call->command->name);
}

bool call_subcommand_error(struct call *call)
{
    char parent[MAX_COMMAND_NAME];

    *strchrnul(upper_case(parent, call->command->name), '|') = '\0';
    return call_error(
        call, "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try %s HELP.",
        SLICE_ARGS(call->argv[1], MAX_QUOTED), parent);
}

bool call_key_too_long(struct call *call)
{
    return call_refuse(call, "ERR key exceeds maximum allowed size (%zu bytes)", STORE_MAX_KEY);
}

size_t parse_keywords(const struct call *call, size_t at, const char *const *words, unsigned *flags)
{
    for (*flags = 0; at < call->argc; at++) {
        int i = slice_index(call->argv[at], words);

        if (i < 0)
            break;
        *flags |= 1U << i;
    }
    return at;
}

bool choice_or_error(struct call *call, struct slice word, const char *const *words, int *choice)
{
    *choice = slice_index(word, words);
    return *choice >= 0 || call_error(call, SYNTAX_ERROR);
}

bool int_or_error(struct call *call, struct slice text, int64_t *value)
{
    return parse_int(text, value) ||
           call_error(call, "ERR value is not an integer or out of range");
}

bool int_in_range_or_error(struct call *call, struct slice text, int64_t min, int64_t max,
                           int64_t *value)
{
    return int_or_error(call, text, value) &&
           ((*value >= min && *value <= max) ||
            call_error(call,
                       "ERR value is out of range, value must between %" PRId64 " and %" PRId64,
                       min, max));
}

bool count_or_error(struct call *call, struct slice text, int64_t min, const char *error,
                    size_t *count)
{
    int64_t value;

    if (!parse_int(text, &value) || value < min)
        return call_error(call, "ERR %s", error);
    *count = (size_t)value;
    return true;
}

bool db_or_error(struct call *call, struct slice text, unsigned *db)
{
    int64_t value;

    if (!int_in_range_or_error(call, text, INT32_MIN, INT32_MAX, &value))
        return false;
    *db = (unsigned)value;
    if (*db && call_is_in_cluster(call) && !call->command->keys.first)
        return call_error(call, "ERR SELECT is not allowed in cluster mode");
    return *db < (call_is_in_cluster(call) ? 1 : call_config(call)->databases) ||
           call_error(call, "ERR DB index is out of range");
}

bool timeout_or_error(struct call *call, struct slice text, msec_t *until)
{
    int64_t msec;

    if (!parse_int(text, &msec))
        return call_error(call, "ERR timeout is not an integer or out of range");
    if (msec < 0)
        return call_error(call, "ERR timeout is negative");
    return !__builtin_add_overflow(call->now, msec, until) ||
           call_error(call, "ERR timeout is out of range");
}

OUT_OF_LINE static bool store_error(struct call *call, enum store_status status)
{
    if (status == STORE_WRONG_TYPE)
        return call_error(call,
                          "WRONGTYPE Operation against a key holding the wrong kind of value");
    if (status == STORE_TOO_LARGE)
        return call_refuse(call, "ERR collection exceeds maximum allowed size (max-value-size)");
    return !call_has_paused(call) && call_refuse(call, OOM_ERROR);
}

bool stored_or_error(struct call *call, enum store_status status)
{
    return status == STORE_OK || status == STORE_MISSING || store_error(call, status);
}

bool string_or_error(struct call *call, const struct store_attrs *attrs)
{
    return attrs->type == STORE_STRING || store_error(call, STORE_WRONG_TYPE);
}

bool type_or_error(struct call *call, size_t at, enum store_type type)
{
    struct store_key key = call_key(call, at);
    struct store_item item;

    return !store_peek(call->store, &key, &item) || item.attrs.type == type ||
           stored_or_error(call, STORE_WRONG_TYPE);
}

bool memory_or_error(struct call *call, size_t bytes, bool is_key)
{
    return store_may_fit(call->store, bytes, is_key) || call_refuse(call, OOM_ERROR);
}

size_t call_large_bytes(const struct call *call)
{
    return MAX((size_t)call_config(call)->maxmemory / LARGE_SHARE, MIN_LARGE);
}

size_t call_max_reply(const struct call *call)
{
    return config_client_budget(call_config(call));
}

static bool only_measures(const struct call *call, size_t bytes)
{
    const struct call_context *context = call_context(call);

    return context->is_measuring && !context->is_in_script && !(call->command->flags & WRITES) &&
           bytes > call_large_bytes(call);
}

/* Asking for more than the budget fails at once, and with the right error. */
bool call_expect_reply(struct call *call, size_t bytes, size_t spliced)
{
    bool is_too_large = bytes + spliced > call_max_reply(call);

    if (!is_too_large && only_measures(call, bytes)) {
        call_context(call)->skipped_bytes = bytes;
        return call_retry(call);
    }
    return output_reserve(call->out, bytes + (is_too_large ? spliced : 0));
}

void *call_alloc_or_error(struct call *call, size_t bytes)
{
    store_let_any_claim_pause(call->store, true);

    void *memory = store_alloc(call->store, bytes);

    store_let_any_claim_pause(call->store, false);
    if (!memory)
        stored_or_error(call, STORE_NO_MEMORY);
    return memory;
}

void call_free(struct call *call, void *memory)
{
    store_free(call->store, memory);
}

bool value_fits_or_error(struct call *call, uint64_t size)
{
    /* A primary sends a bitmap as it does any string. */
    if (size <= call_max_value(call) ||
        (call_client(call)->role == ROLE_PRIMARY && size <= call_max_bitmap(call)))
        return true;
    if (size > (size_t)call_config(call)->proto_max_bulk_len)
        return call_error(call, "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    return call_refuse(call, "ERR string exceeds maximum allowed size (max-value-size)");
}

bool bitmap_fits_or_error(struct call *call, uint64_t size)
{
    return size <= call_max_bitmap(call) || value_fits_or_error(call, size);
}

bool pattern_or_error(struct call *call, struct slice pattern, struct glob *glob)
{
    return glob_compile(glob, pattern) ||
           call_refuse(call,
                       "ERR pattern is too long (at most %d bytes from its first wildcard on)",
                       MAX_GLOB);
}

bool call_count_read(struct call *call, bool found)
{
    call_context(call)->hits += found;
    call_context(call)->misses += !found;
    return found;
}

bool call_get(struct call *call, size_t at, struct store_item *item)
{
    struct store_key key = call_key(call, at);

    return call_count_read(call, store_get(call->store, &key, item));
}

bool call_peek(struct call *call, size_t at, struct store_item *item)
{
    struct store_key key = call_key(call, at);

    return call_count_read(call, store_peek(call->store, &key, item));
}

RARE bool call_expand(struct call *call, const struct store_key *key, struct store_item *item)
{
    if (!is_nested(call) && store_expand(call->store, key))
        return call_retry(call);
    INVARIANT(store_peek(call->store, key, item));
    return true;
}

void call_write_value(struct call *call, const struct store_item *item, char *to)
{
    struct output *out = call->out;
    size_t spliced = call_spliced_bytes(call, item);

    store_read(call->store, item, spliced, item->size - spliced, to);
    if (UNLIKELY(spliced) && !out->splice(out, (size_t)(to - out->data), item))
        out->failed = true;
}

void reply_value(struct call *call, const struct store_item *item, size_t offset, size_t len)
{
    size_t spliced = len == item->size ? call_spliced_bytes(call, item) : 0;
    char *to = reply_spliced_bulk_space(call->out, spliced, len - spliced);

    if (UNLIKELY(spliced) && to)
        call_write_value(call, item, to);
    else if (to)
        store_read(call->store, item, offset, len, to);
}

const char *type_name(enum store_type type)
{
    static const char *const names[] = {
        [STORE_STRING] = "string", [STORE_HASH] = "hash", [STORE_LIST] = "list",
        [STORE_SET] = "set",       [STORE_ZSET] = "zset",
    };

    return names[type];
}

char *upper_case(char to[static MAX_COMMAND_NAME], const char *name)
{
    size_t len = 0;

    for (; name[len] && len < MAX_COMMAND_NAME - 1; len++)
        to[len] = (char)toupper((unsigned char)name[len]);
    to[len] = '\0';
    return to;
}
