/* DUMP and RESTORE: a key's value in Redis's RDB format. */
#include "server/commands/collections/access.h"
#include "server/commands/families.h"
#include "server/commands/keyspace/deadline.h"
#include "server/rdb/foreign_values.h"
#include "server/rdb/payload.h"
#include "store/pause.h"

#define BAD_DATA_ERROR "ERR Bad data format"
#define MAX_FREQUENCY 255

/* DUMP. */

static char *payload_space(struct call *call, size_t size)
{
    return call_expect_reply(call, reply_bulk_bytes(size), 0) ? reply_bulk_space(call->out, size)
                                                              : NULL;
}

static void dump_string(struct call *call)
{
    struct store_item item;

    if (!call_get(call, 1, &item)) {
        reply_null(call->out);
        return;
    }

    char *to = payload_space(call, payload_of_string(call->store, &item, NULL));

    if (to)
        payload_of_string(call->store, &item, to);
}

static void dump_collection(struct call *call, enum store_type type)
{
    struct collection collection;

    if (!open_to_walk_or_error(call, type, &collection))
        return;

    char *to = payload_space(call, payload_of_collection(&collection, call_clock(call), NULL));

    if (to)
        payload_of_collection(&collection, call_clock(call), to);
    collection_close(&collection);
}

static void run_dump(struct call *call)
{
    struct store_key key = call_key(call, 1);
    struct store_item item;

    if (store_peek(call->store, &key, &item) && item.attrs.type != STORE_STRING)
        dump_collection(call, item.attrs.type);
    else
        dump_string(call);
}

/* RESTORE. */

struct restoring {
    struct store_key key;
    struct store_attrs attrs;
    bool replaces, is_date;
    bool has_expired;

    struct rdb_reader *reader;
    enum rdb_type type;
    struct slice value; /* what follows the type in the payload */
};

/* IDLETIME and FREQ are checked, but a restored key starts as any new one does. */
static bool options_or_error(struct call *call, struct restoring *restoring)
{
    int64_t idle = -1, frequency = -1;

    for (size_t at = 4; at < call->argc; at++) {
        struct slice word = call->argv[at];
        bool has_value = at + 1 < call->argc;

        if (slice_is(word, "replace")) {
            restoring->replaces = true;
        } else if (slice_is(word, "absttl")) {
            restoring->is_date = true;
        } else if (slice_is(word, "idletime") && has_value && frequency < 0) {
            if (!int_or_error(call, call->argv[++at], &idle))
                return false;
            if (idle < 0)
                return call_error(call, "ERR Invalid IDLETIME value, must be >= 0");
        } else if (slice_is(word, "freq") && has_value && idle < 0) {
            if (!int_or_error(call, call->argv[++at], &frequency))
                return false;
            if (frequency < 0 || frequency > MAX_FREQUENCY)
                return call_error(call, "ERR Invalid FREQ value, must be >= 0 and <= 255");
        } else {
            return call_error(call, SYNTAX_ERROR);
        }
    }
    if (!restoring->replaces && store_peek(call->store, &restoring->key, &(struct store_item){0}))
        return call_error(call, "BUSYKEY Target key name already exists.");
    return true;
}

static bool ttl_or_error(struct call *call, struct restoring *restoring)
{
    int64_t ttl;

    if (!int_or_error(call, call->argv[2], &ttl))
        return false;
    if (ttl < 0)
        return call_error(call, "ERR Invalid TTL value, must be >= 0");
    if (ttl && !deadline_or_error(call, call->argv[2], restoring->is_date ? AS_DATE : IN_MSEC,
                                  ANY_TIME, &restoring->attrs.deadline))
        return false;
    restoring->has_expired = ttl && restoring->attrs.deadline <= call->now;
    return true;
}

/* A value that plrud lacks is an error here, since MIGRATE deletes its key after a success. */
static bool payload_or_error(struct call *call, struct restoring *restoring)
{
    if (!payload_open(restoring->reader, call->argv[3]))
        return call_error(call, "ERR DUMP payload version or checksum are wrong");
    restoring->type = rdb_read_type(restoring->reader);
    restoring->value = restoring->reader->rest;
    if (rdb_store_type(restoring->reader, restoring->type, &restoring->attrs.type))
        return true;
    if (!rdb_foreign_name(restoring->type))
        return call_error(call, BAD_DATA_ERROR);
    return call_refuse(call, "ERR cannot restore '%.*s': it is %s, which plrud does not store",
                       SLICE_ARGS(call->argv[1], 64), rdb_foreign_name(restoring->type));
}

static bool restore_string_or_error(struct call *call, const struct restoring *restoring)
{
    struct rdb_reader *reader = restoring->reader;

    store_let_any_claim_pause(call->store, true);

    struct slice value = rdb_read_string(reader, &reader->value, reader->max_string);

    store_let_any_claim_pause(call->store, false);
    if (reader->fault)
        return call_error(call, BAD_DATA_ERROR);
    if (reader->status == STORE_TOO_LARGE)
        return value_fits_or_error(call, reader->max_string + 1);
    if (reader->status == STORE_OK && !restoring->has_expired)
        reader->status =
            store_put(call->store, &restoring->key, value.data, value.len, &restoring->attrs);
    return stored_or_error(call, reader->status);
}

/* A fault is left for the caller to report. */
static enum store_status walk_payload(const void *source, element_fn *visit, void *context)
{
    const struct restoring *restoring = source;

    restoring->reader->rest = restoring->value;
    rdb_read_elements(restoring->reader, restoring->type, visit, context);
    return restoring->reader->fault ? STORE_OK : restoring->reader->status;
}

static bool restore_collection_or_error(struct call *call, const struct restoring *restoring)
{
    struct rdb_reader *reader = restoring->reader;
    struct collection collection;

    start_collection(call, 1, restoring->attrs.type, &collection);
    collection.attrs = restoring->attrs;

    bool is_built = copy_or_error(call, (struct elements){walk_payload, restoring},
                                  restoring->value.len * RDB_MAX_EXPANSION, &collection);

    rdb_check_distinct(reader, &collection);
    if (is_built && (reader->fault || !(reader->elements + reader->expired_fields)))
        is_built = call_error(call, BAD_DATA_ERROR);

    bool is_restored = is_built && (restoring->has_expired || commit_or_error(call, &collection));

    collection_close(&collection);
    return is_restored;
}

static void run_restore(struct call *call)
{
    struct rdb_reader reader = {.session = call->store,
                                .clock = call_clock(call),
                                .max_value = call_max_value(call),
                                .max_string = call_max_bitmap(call),
                                .expired_before = call->now};
    struct restoring restoring = {call_key(call, 1), .reader = &reader};

    if (!options_or_error(call, &restoring) || !ttl_or_error(call, &restoring) ||
        !payload_or_error(call, &restoring))
        return;

    bool is_restored = restoring.type == RDB_STRING ? restore_string_or_error(call, &restoring)
                                                    : restore_collection_or_error(call, &restoring);

    rdb_reader_trim(&reader, 0);
    if (!is_restored)
        return;
    if (restoring.has_expired)
        store_delete(call->store, &restoring.key);
    reply_ok(call->out);
}

#define RESTORE_USAGE \
    "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]"

const struct command restore_commands[] = {
    {"dump", run_dump, 2, READS, ONE_KEY, .usage = "key",
     .summary = "Get a key's value in Redis's serialised form"},
    {"restore", run_restore, -4, WRITES | GROWS, KEY(USE_REPLACE), .usage = RESTORE_USAGE,
     .summary = "Create a key from what DUMP gave"},
    {"restore-asking", run_restore, -4, WRITES | GROWS, KEY(USE_REPLACE), .usage = RESTORE_USAGE,
     .event = "restore", .summary = "RESTORE, as MIGRATE sends it from a node of a cluster"},
    {0},
};
