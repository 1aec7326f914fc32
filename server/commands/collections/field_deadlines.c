/* The commands that set and read the deadlines of a hash's fields, and HGETDEL, which names its
 * fields as they do. The variant of HEXPIRE, HTTL and their like is a time_form. */
#include "protocol/number.h"
#include "server/commands/collections/handlers.h"
#include "server/commands/families.h"
#include "server/commands/keyspace/deadline.h"

#define COUNT_ERROR "Number of fields must be a positive integer"
#define FIELDS_USAGE "FIELDS numfields field [field ...]"
#define MAX_ARRAY_HEADER 32

enum action { KEEPS, PERSISTS, EXPIRES, DELETES };
enum outcome { NO_FIELD = -2, HAS_NO_DEADLINE, UNCHANGED, CHANGED, DELETED };

struct field_request {
    size_t first, end; /* the arguments that are fields, or fields and values */
    enum action action;
    msec_t deadline;
    unsigned conditions;
};

/* Parsing. */

static bool time_or_error(struct call *call, struct slice text, unsigned form,
                          struct field_request *request)
{
    int64_t time, start = form & AS_DATE ? 0 : call_time_to_unix(call, call->now + call->lag);
    int64_t unit = form & IN_SECONDS ? 1000 : 1;

    if (!int_or_error(call, text, &time))
        return false;
    if (time < 0)
        return call_error(call, "ERR invalid expire time, must be >= 0");
    if (time > (LAST_FIELD_DEADLINE - start) / unit)
        return call_error(call, "ERR invalid expire time in '%s' command", call->command->name);
    request->deadline = MIN(call_time_from_unix(call, start + time * unit), LAST_FIELD_DEADLINE);
    request->action = request->deadline > call->now ? EXPIRES : DELETES;
    return true;
}

/* Reads FIELDS_USAGE, from argument `at` to the end. */
static bool fields_or_error(struct call *call, size_t at, const char *count_error,
                            struct field_request *request)
{
    size_t count;

    if (at + 1 >= call->argc || !slice_is(call->argv[at], "fields"))
        return call_error(call,
                          "ERR Mandatory argument FIELDS is missing or not at the right position");
    if (!count_or_error(call, call->argv[at + 1], 1, count_error, &count))
        return false;
    request->first = at + 2;
    request->end = call->argc;
    return count == request->end - request->first ||
           call_error(call, "ERR The `numfields` parameter must match the number of arguments");
}

/* Redis takes one condition, and Valkey also XX with GT or LT. */
static bool expire_arguments_or_error(struct call *call, struct field_request *request)
{
    size_t at = parse_keywords(call, 3, condition_words, &request->conditions);
    unsigned others = request->conditions ^ IF_SOME;
    bool is_valid = at <= 4 || (at == 5 && (others == IF_LATER || others == IF_SOONER));

    return time_or_error(call, call->argv[2], call->command->variant, request) &&
           fields_or_error(call, is_valid ? at : 4,
                           "Parameter `numFields` should be greater than 0", request);
}

/* The options of HGETEX and HSETEX, in any order. NX and XX are Valkey's, and concern the key. */
enum option { PX, EX, PXAT, EXAT, PERSIST, KEEPTTL, FNX, FXX, NX, XX, FIELDS, OPTIONS };

_Static_assert(EX == (int)IN_SECONDS && PXAT == (int)AS_DATE, "an option with a time is its form");

#define TIME_OPTIONS (BIT(FNX) - 1)
#define HGETEX_OPTIONS ((BIT(KEEPTTL) - 1) | BIT(FIELDS))
#define HSETEX_OPTIONS ((BIT(OPTIONS) - 1) & ~BIT(PERSIST))

static const char *const option_words[] = {"px",  "ex",  "pxat", "exat", "persist", "keepttl",
                                           "fnx", "fxx", "nx",   "xx",   "fields",  NULL};

static bool is_compatible_or_error(struct call *call, uint64_t seen, enum option option,
                                   bool has_values)
{
    if (BIT(option) & TIME_OPTIONS && seen & TIME_OPTIONS)
        return call_error(call,
                          "ERR Only one of EX, PX, EXAT, PXAT or %s arguments can be specified",
                          has_values ? "KEEPTTL" : "PERSIST");
    if ((option == FNX || option == FXX) && seen & (BIT(FNX) | BIT(FXX)))
        return call_error(call, "ERR Only one of FXX or FNX arguments can be specified");
    if ((option == NX && seen & BIT(XX)) || (option == XX && seen & BIT(NX)))
        return call_error(call, SYNTAX_ERROR);
    if (option == FIELDS && seen & BIT(FIELDS))
        return call_error(call, "ERR FIELDS keyword specified multiple times");
    return true;
}

/* Like fields_or_error(), from the count on, where options may follow. */
static bool counted_fields_or_error(struct call *call, size_t at, size_t args_per_field,
                                    struct field_request *request)
{
    int64_t count;

    if (at == call->argc)
        return call_wrong_arity(call);
    if (!parse_int(call->argv[at], &count) || count < 1 || count > INT32_MAX)
        return call_error(call, "ERR invalid number of fields");
    request->first = at + 1;
    request->end = request->first + (size_t)count * args_per_field;
    return request->end <= call->argc || call_error(call, "ERR wrong number of arguments");
}

static bool options_or_error(struct call *call, bool has_values, uint64_t *seen,
                             struct field_request *request)
{
    for (size_t at = 2; at < call->argc;) {
        struct slice word = call->argv[at++];
        int option = slice_index(word, option_words);

        if (option < 0 || !(BIT(option) & (has_values ? HSETEX_OPTIONS : HGETEX_OPTIONS)))
            return call_error(call, "ERR unknown argument: %.*s", SLICE_ARGS(word, 256));
        if (!is_compatible_or_error(call, *seen, option, has_values))
            return false;
        *seen |= BIT(option);
        if (option == FIELDS) {
            if (!counted_fields_or_error(call, at, has_values ? 2 : 1, request))
                return false;
            at = request->end;
        } else if (option == PERSIST) {
            request->action = PERSISTS;
        } else if (option <= EXAT && at == call->argc) {
            return call_error(call, "ERR missing expire time");
        } else if (option <= EXAT && !time_or_error(call, call->argv[at++], option, request)) {
            return false;
        }
    }
    return request->first || call_error(call, "ERR missing FIELDS argument");
}

/* Changing the fields that exist. */

static enum outcome outcome_for(const struct field_request *request, const struct lookup *field)
{
    if (!field->is_found)
        return NO_FIELD;
    if (request->action == PERSISTS)
        return field->element.deadline ? CHANGED : HAS_NO_DEADLINE;
    if (request->action == KEEPS ||
        !conditions_hold(request->conditions, field->element.deadline, request->deadline))
        return UNCHANGED;
    return request->action == DELETES ? DELETED : CHANGED;
}

enum reply_kind { OUTCOMES, VALUES };

/* The reply is written between the changes, so it must have all its room before the first. */
static bool begin_reply(struct call *call, const struct collection *hash,
                        const struct field_request *request, enum reply_kind kind)
{
    size_t bytes = MAX_ARRAY_HEADER;
    struct element field;

    for (size_t at = request->first; at < request->end; at++) {
        bool has_value = kind == VALUES && collection_find(hash, arg_bytes(call, at), &field);

        bytes += reply_bulk_bytes(has_value ? field.value.len : 0);
    }
    if (!call_expect_reply(call, bytes, 0))
        return false;
    reply_array(call->out, request->end - request->first);
    return true;
}

static void change_fields(struct call *call, struct collection *hash,
                          const struct field_request *request, enum reply_kind kind)
{
    static const char *const events[] = {
        [PERSISTS] = "hpersist", [EXPIRES] = "hexpire", [DELETES] = "hdel"};
    bool has_changed = false;

    if (!begin_reply(call, hash, request, kind))
        return;
    if (request->action == EXPIRES)
        begin_adding(call, hash, request->end - request->first);
    for (size_t at = request->first; at < request->end; at++) {
        struct lookup field;

        collection_look_up(hash, arg_bytes(call, at), &field);

        enum outcome outcome = outcome_for(request, &field);

        if (kind == OUTCOMES)
            reply_int(call->out, outcome);
        else if (field.is_found)
            reply_element_bytes(call, field.element.value);
        else
            reply_null(call->out);
        if (outcome == DELETED)
            collection_remove(hash, arg_bytes(call, at));
        if (outcome == CHANGED &&
            !stored_or_error(call, collection_set_deadline(hash, &field, request->deadline)))
            return;
        has_changed |= outcome > UNCHANGED;
    }
    call_name_event(call, events[request->action]);
    if (has_changed)
        commit_or_error(call, hash);
}

static void run_hexpire(struct call *call)
{
    struct field_request request = {0};
    struct collection hash;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return;
    if (expire_arguments_or_error(call, &request))
        change_fields(call, &hash, &request, OUTCOMES);
    collection_close(&hash);
}

/* HPERSIST and HGETDEL, whose variant is their action. */
static void run_action(struct call *call)
{
    struct field_request request = {.action = call->command->variant};
    struct collection hash;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return;
    if (fields_or_error(call, 2, COUNT_ERROR, &request))
        change_fields(call, &hash, &request, request.action == DELETES ? VALUES : OUTCOMES);
    collection_close(&hash);
}

static void run_hgetex(struct call *call)
{
    struct field_request request = {0};
    struct collection hash;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return;
    if (options_or_error(call, false, &(uint64_t){0}, &request))
        change_fields(call, &hash, &request, VALUES);
    collection_close(&hash);
}

/* HSETEX. */

static bool may_set(const struct call *call, const struct collection *hash, uint64_t options,
                    const struct field_request *request)
{
    struct element field;

    if (options & BIT(collection_count(hash) ? NX : XX))
        return false;
    for (size_t at = request->first; at < request->end && options & (BIT(FNX) | BIT(FXX));
         at += 2) {
        if (options & BIT(collection_find(hash, arg_bytes(call, at), &field) ? FNX : FXX))
            return false;
    }
    return true;
}

static bool set_fields_or_error(struct call *call, struct collection *hash, uint64_t options,
                                const struct field_request *request)
{
    if (request->action == DELETES)
        store_begin_undoable(call->store);
    begin_adding(call, hash, (request->end - request->first) / 2);
    for (size_t at = request->first; at < request->end; at += 2) {
        struct element field = {.key = arg_bytes(call, at), .value = arg_bytes(call, at + 1)};
        struct lookup old;

        collection_look_up(hash, field.key, &old);
        if (request->action == EXPIRES)
            field.deadline = request->deadline;
        else if (options & BIT(KEEPTTL) && old.is_found)
            field.deadline = old.element.deadline;
        if (!stored_or_error(call, collection_put_at(hash, &old, &field)))
            return false;
    }
    if (!commit_or_error(call, hash))
        return false;
    if (request->action == EXPIRES)
        call_report_field_deadline(call, &hash->key);
    return true;
}

/* As in Redis, fields with a past time are set and then deleted, and each step has its events. */
static bool delete_fields_or_error(struct call *call, const struct field_request *request)
{
    struct collection hash;

    if (!open_or_error(call, 1, STORE_HASH, &hash))
        return false;
    for (size_t at = request->first; at < request->end; at += 2)
        collection_remove(&hash, arg_bytes(call, at));
    call_name_event(call, "hdel");

    bool is_deleted = commit_or_error(call, &hash);

    collection_close(&hash);
    return is_deleted;
}

static void run_hsetex(struct call *call)
{
    struct field_request request = {0};
    struct collection hash;
    uint64_t options = 0;

    if (!options_or_error(call, true, &options, &request) ||
        !open_or_error(call, 1, STORE_HASH, &hash))
        return;

    bool is_allowed = may_set(call, &hash, options, &request);
    bool is_set = is_allowed && set_fields_or_error(call, &hash, options, &request);

    collection_close(&hash);
    if (!is_allowed)
        reply_int(call->out, 0);
    else if (is_set && (request.action != DELETES || delete_fields_or_error(call, &request)))
        reply_int(call->out, 1);
}

/* Reading. */

/* Unlike a key's time in seconds, a field's is rounded up. */
static int64_t time_of(const struct call *call, const struct collection *hash, size_t at)
{
    unsigned form = call->command->variant;
    struct element field;

    if (!collection_find(hash, arg_bytes(call, at), &field))
        return NO_FIELD;
    if (!field.deadline)
        return HAS_NO_DEADLINE;

    int64_t time =
        form & AS_DATE ? call_time_to_unix(call, field.deadline) : field.deadline - call->now;

    return form & IN_SECONDS ? (time + 999) / 1000 : time;
}

static void run_httl(struct call *call)
{
    struct field_request request = {0};
    struct collection hash;

    if (!open_outline_or_error(call, 1, STORE_HASH, &hash))
        return;
    if (fields_or_error(call, 2, COUNT_ERROR, &request)) {
        reply_array(call->out, request.end - request.first);
        for (size_t at = request.first; at < request.end; at++)
            reply_int(call->out, time_of(call, &hash, at));
    }
    collection_close(&hash);
}

const struct command field_deadline_commands[] = {
    {"hexpire", run_hexpire, -6, WRITES | FAST, KEY(USE_UPDATE), .variant = IN_SECONDS,
     .usage = "key seconds [NX|XX|GT|LT] " FIELDS_USAGE,
     .summary = "Set the time to live of fields in seconds"},
    {"hpexpire", run_hexpire, -6, WRITES | FAST, KEY(USE_UPDATE), .variant = IN_MSEC,
     .usage = "key milliseconds [NX|XX|GT|LT] " FIELDS_USAGE,
     .summary = "Set the time to live of fields in milliseconds"},
    {"hexpireat", run_hexpire, -6, WRITES | FAST, KEY(USE_UPDATE), .variant = IN_SECONDS | AS_DATE,
     .usage = "key unix-seconds [NX|XX|GT|LT] " FIELDS_USAGE,
     .summary = "Set the date at which fields expire, in seconds"},
    {"hpexpireat", run_hexpire, -6, WRITES | FAST, KEY(USE_UPDATE), .variant = IN_MSEC | AS_DATE,
     .usage = "key unix-milliseconds [NX|XX|GT|LT] " FIELDS_USAGE,
     .summary = "Set the date at which fields expire, in milliseconds"},
    {"hpersist", run_action, -5, WRITES | FAST, KEY(USE_UPDATE), .variant = PERSISTS,
     .usage = "key " FIELDS_USAGE, .summary = "Remove the time to live of fields"},
    {"httl", run_httl, -5, READS | FAST, ONE_KEY, .variant = IN_SECONDS,
     .usage = "key " FIELDS_USAGE, .summary = "Get the time to live of fields in seconds"},
    {"hpttl", run_httl, -5, READS | FAST, ONE_KEY, .variant = IN_MSEC, .usage = "key " FIELDS_USAGE,
     .summary = "Get the time to live of fields in milliseconds"},
    {"hexpiretime", run_httl, -5, READS | FAST, ONE_KEY, .variant = IN_SECONDS | AS_DATE,
     .usage = "key " FIELDS_USAGE, .summary = "Get the date at which fields expire, in seconds"},
    {"hpexpiretime", run_httl, -5, READS | FAST, ONE_KEY, .variant = IN_MSEC | AS_DATE,
     .usage = "key " FIELDS_USAGE,
     .summary = "Get the date at which fields expire, in milliseconds"},
    {"hgetdel", run_action, -5, WRITES | FAST, KEY(USE_TAKE), .variant = DELETES,
     .usage = "key " FIELDS_USAGE, .summary = "Get the values of fields, and delete them"},
    {"hgetex", run_hgetex, -5, WRITES | FAST, ONE_KEY,
     .usage = "key [" TIME_USAGE "|PERSIST] " FIELDS_USAGE,
     .summary = "Get the values of fields, and set their time to live"},
    {"hsetex", run_hsetex, -6, WRITES | GROWS | FAST, KEY(USE_UPDATE),
     .usage = "key [NX|XX] [FNX|FXX] [" TIME_USAGE
              "|KEEPTTL] FIELDS numfields field value [field value ...]",
     .event = "hset", .summary = "Set fields, with a time to live"},
    {0},
};
