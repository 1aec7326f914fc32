/* Hashes: a field is an element's key. */
#include <math.h>

#include "protocol/number.h"
#include "server/commands/collections/element_reply.h"
#include "server/commands/families.h"

static struct element field_at(const struct call *call, size_t at)
{
    return (struct element){.key = arg_bytes(call, at), .value = arg_bytes(call, at + 1)};
}

static bool put_pairs_or_error(struct call *call, struct collection *hash)
{
    struct element field = field_at(call, 2);

    if (call->argc == 4) {
        struct lookup old;

        collection_look_up(hash, field.key, &old);
        return stored_or_error(call, collection_put_and_commit(hash, &old, &field));
    }
    begin_adding(call, hash, call->argc / 2 - 1);
    for (size_t at = 2; at < call->argc; at += 2) {
        field = field_at(call, at);
        if (!put_or_error(call, hash, &field))
            return false;
    }
    return commit_or_error(call, hash);
}

static bool set_or_error(struct call *call, size_t *added)
{
    struct collection hash;

    if (call->argc % 2)
        return call_wrong_arity(call);
    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return false;

    size_t before = collection_count(&hash);
    bool done = put_pairs_or_error(call, &hash);

    *added = collection_count(&hash) - before;
    collection_close(&hash);
    return done;
}

static void run_hset(struct call *call)
{
    size_t added = 0;

    if (set_or_error(call, &added))
        reply_int(call->out, (int64_t)added);
}

static void run_hmset(struct call *call)
{
    size_t added;

    if (set_or_error(call, &added))
        reply_ok(call->out);
}

static void run_hsetnx(struct call *call)
{
    struct collection hash;
    struct element field;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return;
    if (collection_find(&hash, arg_bytes(call, 2), &field))
        reply_int(call->out, 0);
    else if (put_pairs_or_error(call, &hash))
        reply_int(call->out, 1);
    collection_close(&hash);
}

/* Makes room for the values of the fields from argument `at` on. */
RARE static void expect_fields(struct call *call, const struct collection *hash, size_t at)
{
    struct element field;
    size_t bytes = 0;

    for (; at < call->argc; at++)
        bytes += reply_bulk_bytes(
            collection_find(hash, arg_bytes(call, at), &field) ? field.value.len : 0);
    call_expect_reply(call, bytes, 0);
}

static void get_fields(struct call *call)
{
    size_t sized_from = call->out->len + call_large_bytes(call);
    struct collection hash;
    struct element field;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return;
    for (size_t at = 2; at < call->argc && !call->out->failed; at++) {
        if (UNLIKELY(call->out->len > sized_from)) {
            expect_fields(call, &hash, at);
            sized_from = SIZE_MAX;
        }
        if (collection_find(&hash, arg_bytes(call, at), &field))
            reply_element_bytes(call, field.value);
        else
            reply_null(call->out);
    }
    collection_close(&hash);
}

static void run_hmget(struct call *call)
{
    reply_array(call->out, call->argc - 2);
    get_fields(call);
}

static void run_hstrlen(struct call *call)
{
    struct collection hash;
    struct element field;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return;
    reply_int(call->out,
              collection_find(&hash, arg_bytes(call, 2), &field) ? (int64_t)field.value.len : 0);
    collection_close(&hash);
}

static void get_all(struct call *call, void (*header)(struct output *, size_t), unsigned parts)
{
    struct collection hash;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return;
    header(call->out, collection_count(&hash));
    reply_range(call, &hash, range_of_all(&hash), parts);
    collection_close(&hash);
}

static void run_hgetall(struct call *call)
{
    get_all(call, reply_map, WITH_KEY | WITH_VALUE);
}

static void run_hkeys(struct call *call)
{
    get_all(call, reply_array, WITH_KEY);
}

static void run_hvals(struct call *call)
{
    get_all(call, reply_array, WITH_VALUE);
}

/* Copies a value that should be a number. A missing field reads as "0", and a value too long for
 * `text` as the empty string, which is no number. */
static struct slice read_number(struct call *call, const struct collection *hash,
                                struct lookup *old, char *text, size_t max)
{
    collection_look_up(hash, arg_bytes(call, 2), old);
    if (!old->is_found)
        return slice_of("0");

    struct paged_slice value = old->element.value;

    if (value.len > max)
        return slice_of("");
    collection_read(hash, value, 0, value.len, text);
    return (struct slice){text, value.len};
}

static bool write_number_or_error(struct call *call, struct collection *hash,
                                  const struct lookup *old, const char *text, size_t len)
{
    struct element field = {.key = arg_bytes(call, 2), .value = paged_slice_of(text, len)};

    return stored_or_error(call, collection_put_and_commit(hash, old, &field));
}

static void run_hincrby(struct call *call)
{
    struct collection hash;
    struct lookup old;
    char text[MAX_INT_TEXT];
    int64_t value, amount;

    if (!int_or_error(call, call->argv[3], &amount) || !open_or_error(call, 1, STORE_HASH, &hash))
        return;
    if (!parse_int(read_number(call, &hash, &old, text, sizeof text), &value))
        call_error(call, "ERR hash value is not an integer");
    else if (__builtin_add_overflow(value, amount, &value))
        call_error(call, "ERR increment or decrement would overflow");
    else if (write_number_or_error(call, &hash, &old, text, format_int(text, value)))
        reply_int(call->out, value);
    collection_close(&hash);
}

static void add_float(struct call *call, struct collection *hash, long double amount)
{
    struct lookup old;
    char text[MAX_FLOAT_TEXT];
    long double value;

    if (!parse_float(read_number(call, hash, &old, text, sizeof text), &value)) {
        call_error(call, "ERR hash value is not a float");
    } else if (!isfinite(value + amount)) {
        call_error(call, "ERR increment would produce NaN or Infinity");
    } else {
        size_t len = format_float(text, value + amount);

        reply_bulk(call->out, (struct slice){text, len});
        if (!call->out->failed)
            write_number_or_error(call, hash, &old, text, len);
    }
}

static void run_hincrbyfloat(struct call *call)
{
    struct collection hash;
    long double amount;

    if (!parse_float(call->argv[3], &amount)) {
        call_error(call, "ERR value is not a valid float");
    } else if (!isfinite(amount)) {
        call_error(call, "ERR value is NaN or Infinity");
    } else if (open_or_error(call, 1, STORE_HASH, &hash)) {
        add_float(call, &hash, amount);
        collection_close(&hash);
    }
}

static void run_hdel(struct call *call)
{
    remove_elements(call, STORE_HASH);
}

static void run_hlen(struct call *call)
{
    count_elements(call, STORE_HASH);
}

static void run_hexists(struct call *call)
{
    test_element(call, STORE_HASH);
}

static void run_hscan(struct call *call)
{
    scan_elements(call, STORE_HASH, WITH_KEY | WITH_VALUE);
}

const struct command hash_commands[] = {
    {"hset", run_hset, -4, WRITES | GROWS | FAST, ONE_KEY,
     .usage = "key field value [field value ...]", .summary = "Set fields, and count the new ones"},
    {"hmset", run_hmset, -4, WRITES | GROWS | FAST, ONE_KEY,
     .usage = "key field value [field value ...]", .event = "hset", .summary = "Set fields"},
    {"hsetnx", run_hsetnx, 4, WRITES | GROWS | FAST, ONE_KEY, .usage = "key field value",
     .event = "hset", .summary = "Set a field if it does not exist"},
    {"hget", get_fields, 3, READS | FAST, ONE_KEY, .usage = "key field",
     .summary = "Get the value of a field"},
    {"hmget", run_hmget, -3, READS | FAST, ONE_KEY, .usage = "key field [field ...]",
     .summary = "Get the values of several fields"},
    {"hdel", run_hdel, -3, WRITES | FAST, ONE_KEY, .usage = "key field [field ...]",
     .summary = "Delete fields"},
    {"hlen", run_hlen, 2, READS | FAST, ONE_KEY, .usage = "key", .summary = "Count the fields"},
    {"hstrlen", run_hstrlen, 3, READS | FAST, ONE_KEY, .usage = "key field",
     .summary = "Get the length of a field's value"},
    {"hexists", run_hexists, 3, READS | FAST, ONE_KEY, .usage = "key field",
     .summary = "Tell whether a field exists"},
    {"hgetall", run_hgetall, 2, READS, ONE_KEY, .usage = "key",
     .summary = "Get all the fields and their values"},
    {"hkeys", run_hkeys, 2, READS, ONE_KEY, .usage = "key", .summary = "Get all the fields"},
    {"hvals", run_hvals, 2, READS, ONE_KEY, .usage = "key", .summary = "Get all the values"},
    {"hincrby", run_hincrby, 4, WRITES | GROWS | FAST, ONE_KEY, .usage = "key field increment",
     .summary = "Add to an integer in a field"},
    {"hincrbyfloat", run_hincrbyfloat, 4, WRITES | GROWS | FAST, ONE_KEY,
     .usage = "key field increment", .summary = "Add to a floating-point number in a field"},
    {"hscan", run_hscan, -3, READS, ONE_KEY, .usage = SCAN_USAGE,
     .summary = "List the fields and their values, a few at a time"},
    {0},
};
