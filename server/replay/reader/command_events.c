/* The server's command table says which arguments are keys, and whether they are read or written.
 * The table here adds what a write does, where that can be known without the data. */
#include "server/replay/reader/command_events.h"

#include "protocol/number.h"
#include "store/util/macros.h"

#define MAX_TIME_ARGUMENT INT64_C(10000000000000) /* in milliseconds: over 300 years */

enum unit { NO_UNIT, EX, PX, EXAT, PXAT };

static const struct {
    const char *option;
    msec_t msec;
    bool is_date;
} units[] = {
    [EX] = {"ex", 1000, false},
    [PX] = {"px", 1, false},
    [EXAT] = {"exat", 1000, true},
    [PXAT] = {"pxat", 1, true},
};

struct effect {
    const char *command;
    enum operation operation;
    unsigned value_after; /* how far the value is after its key, or 0 */
    enum unit unit;       /* of a time that follows the key */
    bool clears_deadline, reads, has_options;
};

static const struct effect effects[] = {
    {"set", OP_SET, 1, .clears_deadline = true, .has_options = true},
    {"setnx", OP_ADD, 1, .clears_deadline = true},
    {"setex", OP_SET, 2, .unit = EX},
    {"psetex", OP_SET, 2, .unit = PX},
    {"mset", OP_SET, 1, .clears_deadline = true},
    {"msetnx", OP_ADD, 1, .clears_deadline = true},
    {"msetex", OP_SET, 1, .clears_deadline = true, .has_options = true},
    {"getset", OP_SET, 1, .clears_deadline = true, .reads = true},
    {"getex", OP_CHANGE, .reads = true, .has_options = true},
    {"getdel", OP_DELETE, .reads = true},
    {"append", OP_APPEND, .value_after = 1},
    {"del", .operation = OP_DELETE},
    {"unlink", .operation = OP_DELETE},
    {"delex", .operation = OP_DELETE},
    {"delifeq", .operation = OP_DELETE},
    {"expire", OP_CHANGE, .unit = EX},
    {"pexpire", OP_CHANGE, .unit = PX},
    {"expireat", OP_CHANGE, .unit = EXAT},
    {"pexpireat", OP_CHANGE, .unit = PXAT},
    {"persist", OP_CHANGE, .clears_deadline = true},
};

static struct effect effect_of(const struct command *command)
{
    if (!(command->flags & WRITES))
        return (struct effect){.operation = OP_READ};
    for (size_t i = 0; i < COUNT_OF(effects); i++) {
        if (!strcmp(command->name, effects[i].command))
            return effects[i];
    }
    return (struct effect){.operation = command->flags & GROWS ? OP_GROW : OP_CHANGE};
}

static void set_deadline(struct event *event, struct slice text, enum unit unit)
{
    int64_t amount;

    if (!parse_int(text, &amount))
        return;
    amount = CLAMP(amount, -1, MAX_TIME_ARGUMENT / units[unit].msec) * units[unit].msec;
    /* A deadline is the last millisecond at which the key exists. */
    event->deadline = MAX(amount - 1 + (units[unit].is_date ? 0 : event->time), 1);
}

static void apply_options(const struct request *request, size_t first, struct effect *effect,
                          struct event *event)
{
    for (size_t at = first; at < request->argc; at++) {
        struct slice option = request->argv[at];

        if (slice_is(option, "nx"))
            event->operation = OP_ADD;
        else if (slice_is(option, "xx"))
            event->operation = OP_REPLACE;
        else if (slice_is(option, "get"))
            effect->reads = true;
        else if (slice_is(option, "keepttl"))
            event->deadline = SAME_DEADLINE;
        else if (slice_is(option, "persist"))
            event->deadline = NO_DEADLINE;
        for (enum unit unit = EX; unit < COUNT_OF(units) && at + 1 < request->argc; unit++) {
            if (slice_is(option, units[unit].option))
                set_deadline(event, request->argv[at + 1], unit);
        }
    }
}

/* The bytes of the arguments that follow the keys. */
static int64_t trailing_bytes(const struct request *request)
{
    size_t bytes = 0;

    for (size_t at = request->keys_end; at < request->argc; at++)
        bytes += request->argv[at].len;
    return (int64_t)bytes;
}

/* All databases are replayed in one, so a key of any but the first gets its number as a suffix. */
static bool emit(struct trace_reader *reader, struct event event, struct slice key, int64_t db)
{
    char name[STORE_MAX_KEY + 1 + MAX_INT_TEXT];

    event.key = key;
    if (db && key.len <= STORE_MAX_KEY) {
        *(char *)mempcpy(name, key.data, key.len) = '\0';
        event.key = (struct slice){name, key.len + 1 + format_int(name + key.len + 1, db)};
    }
    return reader_emit(reader, &event);
}

bool command_events(struct trace_reader *reader, const struct request *request, msec_t time,
                    int64_t db)
{
    struct effect effect = effect_of(request->command);
    const struct event read = {OP_READ, .size = UNKNOWN_SIZE, time, SAME_DEADLINE};
    struct event event = read;

    event.operation = effect.operation;
    if (effect.operation == OP_GROW)
        event.size = trailing_bytes(request);
    if (effect.clears_deadline)
        event.deadline = NO_DEADLINE;
    if (effect.unit)
        set_deadline(&event, request->argv[request->keys_end], effect.unit);
    if (effect.has_options)
        apply_options(request, request->keys_end - request->key_step + effect.value_after + 1,
                      &effect, &event);

    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step) {
        if (at == (size_t)request->command->keys.count_at ||
            at + effect.value_after >= request->argc)
            continue;
        if (effect.value_after)
            event.size = (int64_t)request->argv[at + effect.value_after].len;
        if ((effect.reads && !emit(reader, read, request->argv[at], db)) ||
            !emit(reader, event, request->argv[at], db))
            return false;
    }
    return true;
}
