#include "server/replication/applier.h"

#include "protocol/number.h"
#include "protocol/resp_parser.h"
#include "server/dispatch/registry.h"
#include "server/dispatch/request_keys.h"
#include "server/replication/hits.h"
#include "server/replication/roles.h"
#include "server/state/cas.h"
#include "server/system/memory.h"
#include "store/heap.h"
#include "store/util/invariant.h"

#define COMMANDS_PER_BATCH 32
#define MIN_ARGS 512
#define MAX_PATIENCE 200 /* tries of a FLUSHMATCH, while earlier patterns are swept */
#define RETRY_MSEC 10

struct applier {
    struct call_context context;
    struct counters counters;
    struct registry *registry; /* without rename-command */
    struct replication *replication;
    struct peer *peer;
    struct position *position;
    struct lost_keys *import_lost; /* NULL unless it is an import */
    struct output replies;

    /* The input is applied up to `start`, has whole units up to `framed`, and is parsed up to
     * `parsed`. A unit is a command or a transaction, with any ECHO before it. */
    struct output input;
    size_t start, framed, parsed;
    struct resp_parser parser;
    bool is_in_multi;
    struct slice *argv;
    size_t max_args;

    unsigned db; /* may be one that plrud does not have */
    bool must_acknowledge, has_copied, has_warned;
    bool is_dropping;      /* the unit cannot be applied, so its keys are dropped */
    uint64_t just_deleted; /* the hash of a key that the primary is known to lack, or 0 */
    bool has_attributes;
    struct store_attrs attributes; /* from an ECHO; see command_records.h */
};

static struct call *call_of(struct applier *applier)
{
    return &applier->context.call;
}

static struct lost_keys *lost_of(const struct applier *applier)
{
    return applier->import_lost ? applier->import_lost : applier->replication->lost;
}

static bool grow(struct output *out, size_t more)
{
    return memory_resize_output(out, out->len + out->len / 4 + more);
}

/* Parsing. */

static bool grow_arguments(struct applier *applier, size_t count)
{
    void *argv = memory_realloc(applier->argv, count * (sizeof(struct slice) + sizeof(uint64_t)));

    if (argv) {
        applier->argv = argv;
        applier->max_args = count;
    }
    return argv;
}

/* Parses the command at `*at`, and moves past it if it is complete. */
static enum parse_result parse(struct applier *applier, struct resp_parser *parser, size_t *at,
                               struct request *request)
{
    static const struct resp_limits limits = {RESP_MAX_BULK, SIZE_MAX, false};
    static char no_text[1]; /* an inline command's empty words point here */
    struct slice input = {applier->input.data + *at, applier->input.len - *at};
    struct resp_parsed parsed;
    enum parse_result result;

    do
        result =
            resp_parse(parser, input, &limits,
                       &(struct resp_space){applier->argv, applier->max_args, no_text, 0}, &parsed);
    while (result == PARSE_NEED_SPACE && !parsed.text_len && grow_arguments(applier, parsed.argc));
    *request = (struct request){result == PARSE_REQUEST ? parsed.argc : 0, applier->argv,
                                .hashes = (uint64_t *)(applier->argv + applier->max_args)};
    *at += result <= PARSE_NOTHING ? parsed.length : 0;
    return result;
}

static bool is_named(const struct request *request, const char *name)
{
    return request->argc && slice_is(request->argv[0], name);
}

/* Parses a command that is known to be whole, and finds its keys. */
static void parse_again(struct applier *applier, size_t *at, struct request *request)
{
    parse(applier, &(struct resp_parser){0}, at, request);
    if (is_named(request, "eval") && request->argc == 4 &&
        slice_equals(request->argv[1], slice_of(FLUSHMATCH_SCRIPT))) {
        applier->argv[0] = slice_of("flushmatch");
        applier->argv[1] = applier->argv[3];
        request->argc = 2;
    }
    if (request->argc)
        request_prepare(request, call_of(applier));
    if (request->refusal != ACCEPTED || (request->command && request->command->flags & RUNS_SCRIPT))
        request->command = NULL;
}

static bool is_applied(const struct request *request)
{
    return request->command && request->command->flags & (WRITES | MAY_WRITE);
}

/* Dropping keys. */

static void lose_key(struct applier *applier, struct store_key key, bool in_every_db)
{
    struct store_session *store = call_of(applier)->store;
    unsigned selected = store_selected(store);

    for (unsigned db = 0; db < STORE_DATABASES && key.len <= STORE_MAX_KEY; db++) {
        store_select(store, db);
        if (db == applier->db || in_every_db)
            store_delete(store, &key);
    }
    store_select(store, selected);
    lost_keys_add(lost_of(applier), key.hash);
}

static void lose_all_keys(struct applier *applier)
{
    if (applier->import_lost) {
        client_kill(&applier->peer->client);
        return;
    }
    log_line(LOG_WARNING,
             "dropping all keys: the primary has sent a command that may change any of "
             "them, and that cannot be applied");
    store_flush_all(call_of(applier)->store);
    lost_of(applier)->has_any = lost_of(applier)->has_all = true;
}

static void drop_written_keys(struct applier *applier, const struct request *request)
{
    bool crosses_dbs = is_named(request, "copy") || is_named(request, "move");

    for (struct key_arg key = {0}; request_next_key(request, &key);) {
        struct slice name = request->argv[key.at];

        if (key.use >= USE_EDIT && key.use != USE_CHANNEL)
            lose_key(applier, store_key(call_of(applier)->store, name.data, name.len), crosses_dbs);
    }
}

/* Commands that plrud lacks have their key first, or after STORE; XGROUP has it second. One that
 * plrud has is skipped if it has a key that is too long, or if it is a script, which Redis 6.2 can
 * send in place of its effects. */
static void skip_unknown(struct applier *applier, const struct request *request)
{
    struct store_session *store = call_of(applier)->store;
    size_t key_at = 1 + is_named(request, "xgroup");
    struct request known = *request;

    request_resolve(&known, applier->context.registry);
    if (known.refusal == ACCEPTED && known.command->flags & RUNS_SCRIPT)
        lose_all_keys(applier);
    else if (known.refusal == ACCEPTED)
        drop_written_keys(applier, &known);
    for (size_t at = 1; known.refusal != ACCEPTED && at < request->argc; at++) {
        if (at == key_at || slice_is(request->argv[at - 1], "store") ||
            slice_is(request->argv[at - 1], "storedist"))
            lose_key(applier, store_key(store, request->argv[at].data, request->argv[at].len),
                     false);
    }
    applier->just_deleted = 0;
    atomic_fetch_add(&applier->replication->skipped_commands, 1);
    if (!applier->has_warned)
        log_line(LOG_WARNING, "skipping '%.*s' from the primary, and others that plrud lacks",
                 SLICE_ARGS(request->argv[0], 32));
    applier->has_warned = true;
}

/* With these options, a command that replaces its keys still depends on them. */
static bool has_condition(const struct request *request)
{
    for (size_t at = 3; at < request->argc; at++) {
        if (slice_is(request->argv[at], "keepttl") || slice_is(request->argv[at], "xx"))
            return true;
    }
    return false;
}

/* SORT's patterns may name any key. */
static bool needs_lost_key(struct applier *applier, const struct request *request)
{
    struct store_session *store = call_of(applier)->store;

    if (LIKELY(!RELAXED_LOAD(lost_of(applier)->has_any)))
        return false;
    for (struct key_arg arg = {0}; request_next_key(request, &arg);) {
        struct slice name = request->argv[arg.at];
        struct store_key key = {name.data, name.len, request->hashes[arg.at]};

        if (request->command->flags & ALL_SHARDS)
            return true;
        if ((arg.use < USE_REPLACE || has_condition(request)) &&
            key.hash != applier->just_deleted && lost_keys_may_have(lost_of(applier), key.hash) &&
            !store_peek(store, &key, &(struct store_item){0}))
            return true;
    }
    return false;
}

/* Applying. */

static void read_attributes(struct applier *applier, struct slice text)
{
    int64_t flags, marks;

    applier->has_attributes =
        parse_int(slice_take_until(&text, ' '), &flags) && parse_int(text, &marks);
    if (applier->has_attributes)
        applier->attributes =
            (struct store_attrs){.flags = (uint32_t)flags, .cas = (uint64_t)marks * MARK_WON};
}

static bool set_attributes(struct applier *applier, const struct request *request)
{
    struct store_session *store = call_of(applier)->store;
    struct store_item item;

    if (!applier->has_attributes || request->first_key != 1)
        return true;

    struct store_key key = {request->argv[1].data, request->argv[1].len, request->hashes[1]};

    if (!store_peek(store, &key, &item) || item.attrs.type != STORE_STRING)
        return true;
    item.attrs.flags = applier->attributes.flags;
    item.attrs.cas = applier->attributes.cas;
    return store_set_attrs(store, &key, &item.attrs) == STORE_OK;
}

static void run_control(struct applier *applier, const struct request *request)
{
    int64_t number;

    if (request->argc == 2 && is_named(request, "select") && parse_int(request->argv[1], &number)) {
        applier->db = (unsigned)MIN((uint64_t)number, STORE_DATABASES);
        applier->just_deleted = 0;
    } else if (request->argc == 2 && is_named(request, "echo")) {
        read_attributes(applier, request->argv[1]);
    } else if (is_named(request, "exec")) {
        RELAXED_STORE(applier->position->drops_rest, false);
    } else if (request->argc == 3 && is_named(request, "replconf")) {
        applier->must_acknowledge |= slice_is(request->argv[1], "getack");
        applier->has_copied =
            slice_is(request->argv[1], "copied") && parse_int(request->argv[2], &number);
        if (applier->has_copied)
            RELAXED_STORE(applier->position->offset, (uint64_t)number);
    } else if (request->argc && !request->command) {
        skip_unknown(applier, request);
    }
}

/* A message that cannot be delivered is no reason to lose keys. */
static void publish(struct applier *applier, const struct request *request)
{
    struct call *call = call_of(applier);

    store_begin_undoable(call->store);
    request_apply(request, call);
    applier->context.is_refused = false;
}

/* Returns false if the operation must be undone. */
static bool run_write(struct applier *applier, const struct request *request)
{
    struct call *call = call_of(applier);
    bool has_keys = request_key_count(request), has_db = applier->db < STORE_DATABASES;

    if (!has_keys && applier->import_lost && !is_named(request, "flushmatch"))
        return false;
    if (!has_keys && !has_db && !is_named(request, "flushall") && !is_named(request, "swapdb"))
        return true;
    if (request_key_count(request) > 1 || store_is_undoable(call->store))
        request_keep_keys(request, call->store);
    if (has_keys && (applier->is_dropping || !has_db || needs_lost_key(applier, request))) {
        drop_written_keys(applier, request);
        return true;
    }
    request_apply(request, call);
    if (applier->context.is_refused || call->out->failed || (call->has_failed && !has_keys))
        return false;
    if (call->has_failed)
        drop_written_keys(applier, request);
    return set_attributes(applier, request);
}

static bool run_command(struct applier *applier, const struct request *request)
{
    struct call *call = call_of(applier);
    bool is_done = true;

    if (!request->command || !is_applied(request)) {
        run_control(applier, request);
        return true;
    }
    RELAXED_STORE(applier->peer->client.db, (unsigned char)(applier->db % STORE_DATABASES));
    store_select(call->store, applier->db % STORE_DATABASES);
    output_rewind(call->out, 0);
    if (request->command->flags & WRITES)
        is_done = run_write(applier, request);
    else if (!applier->is_dropping)
        publish(applier, request);
    applier->just_deleted =
        request->command->flags & ONLY_DELETES && request->keys_end == 2 ? request->hashes[1] : 0;
    applier->has_attributes = false;
    return is_done && !store_has_failed(call->store);
}

/* A unit that has been parsed once more, to learn its end and its shards. */
struct unit {
    size_t end, commands;
    bool has_keyless_write;
    struct request last;
};

static bool continues_unit(const struct request *request, bool *is_in_multi)
{
    if (request->argc == 1)
        *is_in_multi = is_named(request, "multi") || (*is_in_multi && !is_named(request, "exec"));
    return *is_in_multi || (request->argc == 2 && is_named(request, "echo"));
}

/* Even a unit without keys takes a shard, under which its position moves. */
static void want_unit(struct applier *applier, struct unit *unit)
{
    struct store_session *store = call_of(applier)->store;
    const struct request *request = &unit->last;
    bool is_in_multi = false, has_wanted = false;

    unit->end = applier->start;
    unit->commands = 0;
    unit->has_keyless_write = false;
    do {
        parse_again(applier, &unit->end, &unit->last);
        unit->commands++;
        if (request->argc && !request->command && !is_named(request, "replconf"))
            store_want_all(store);
        if (!request->command || !is_applied(request))
            continue;
        request_want(request, store);
        has_wanted |= request->keys_end;
        unit->has_keyless_write |= !request->keys_end && request->command->flags & WRITES;
    } while (continues_unit(request, &is_in_multi) && unit->end < applier->framed);
    if (!has_wanted)
        store_want(store, 0);
}

static bool run_unit(struct applier *applier, struct unit *unit)
{
    struct store_session *store = call_of(applier)->store;
    bool is_done = true;

    applier->db = RELAXED_LOAD(applier->position->db);
    applier->context.is_refused = applier->has_attributes = false;
    if (unit->commands > 1 && !applier->is_dropping)
        store_begin_undoable(store);
    for (size_t at = applier->start; is_done && at < unit->end;) {
        if (unit->commands > 1)
            parse_again(applier, &at, &unit->last);
        else
            at = unit->end;
        is_done = run_command(applier, &unit->last);
        if (!is_done && applier->is_dropping) {
            lose_all_keys(applier);
            is_done = true;
        }
    }
    (is_done ? store_commit : store_undo)(store);
    applier->context.deferred_bytes = 0;
    applier->just_deleted *= is_done;
    return is_done;
}

static bool apply_unit(struct applier *applier)
{
    struct unit unit;

    applier->is_dropping = RELAXED_LOAD(applier->position->drops_rest);
    for (int tries = 0;;) {
        want_unit(applier, &unit);

        bool is_locked = peer_try_lock(applier->peer);

        if (peer_is_killed(applier->peer))
            return false;
        if (is_locked && run_unit(applier, &unit))
            break;
        if (is_locked && unit.has_keyless_write && applier->context.is_refused &&
            ++tries < MAX_PATIENCE)
            peer_wait(applier->peer, 0, RETRY_MSEC);
        else if (is_locked)
            applier->is_dropping = true;
    }
    if (!applier->has_copied)
        counter_add(&applier->position->offset, unit.end - applier->start);
    RELAXED_STORE(applier->position->db, applier->db);
    applier->start = unit.end;
    return true;
}

/* Reading. */

/* Parses a batch of commands, and prefetches their first keys. Returns the last result. */
static enum parse_result frame(struct applier *applier)
{
    struct store_session *store = call_of(applier)->store;
    struct store_hint hints[COMMANDS_PER_BATCH];
    enum parse_result result = PARSE_NOTHING;
    struct request request;
    size_t count = 0;

    while (count < COMMANDS_PER_BATCH &&
           (result = parse(applier, &applier->parser, &applier->parsed, &request)) <=
               PARSE_NOTHING) {
        bool drops_rest = RELAXED_LOAD(applier->position->drops_rest);

        if (!continues_unit(&request, &applier->is_in_multi) || drops_rest)
            applier->framed = applier->parsed;
        if (drops_rest && !applier->is_in_multi)
            break; /* what follows the dropped transaction is framed as usual */
        if (request.argc > 1)
            hints[count++] =
                (struct store_hint){store_hash(store, request.argv[1].data, request.argv[1].len),
                                    applier->db % STORE_DATABASES};
    }
    store_prefetch(store, hints, count);
    return result;
}

static bool make_room_to_read(struct applier *applier)
{
    struct output *input = &applier->input;

    INVARIANT(input->data);
    if (applier->start) {
        input->len -= applier->start;
        memmove(input->data, input->data + applier->start, input->len);
        applier->framed -= applier->start;
        applier->parsed -= applier->start;
        applier->start = 0;
    }
    if (input->len < PEER_FRAME_BYTES && input->capacity > 4 * PEER_FRAME_BYTES)
        memory_resize_output(input, 2 * PEER_FRAME_BYTES);
    input->failed = false;
    return input->len < (size_t)applier->peer->config.maxmemory / 4 &&
           output_reserve(input, PEER_FRAME_BYTES);
}

static bool receive(struct applier *applier)
{
    char *to = applier->input.data + applier->input.len;
    bool are_hits;
    size_t got = peer_receive(applier->peer, to, &are_hits);

    if (are_hits)
        hits_apply(applier->peer, (struct slice){to, got});
    else
        applier->input.len += got;
    return got;
}

/* Drops the keys of a command that is too large to be held. Its start names its only key, if it has
 * one; otherwise any key may have changed. */
static bool drop_keys_by_start(struct applier *applier)
{
    struct slice input =
        slice_from((struct slice){applier->input.data, applier->input.len}, applier->parsed);
    struct slice name = resp_command_name(input), key = resp_argument(input, 1);
    const struct command *command =
        name.len ? registry_find(applier->context.registry, name) : NULL;

    peer_lock_all(applier->peer);
    if (peer_is_killed(applier->peer))
        return false;
    if (key.data && (!command || (command->keys.last == 1 && !command->keys.count_at)))
        lose_key(applier, store_key(call_of(applier)->store, key.data, key.len), false);
    else if (!command || command->flags & WRITES)
        lose_all_keys(applier);
    return true;
}

/* The position stays at the command's start, or its ECHO's, until all of it has been skipped. */
static bool skip_command(struct applier *applier)
{
    static const struct resp_limits none = {0, 0, false};
    struct output *input = &applier->input;
    struct resp_parser parser = {0};
    struct resp_parsed parsed;
    uint64_t skipped = applier->parsed;

    if (!drop_keys_by_start(applier))
        return false;
    applier->start = applier->parsed;
    for (enum parse_result result = PARSE_NOTHING; result < PARSE_BULK_TOO_LONG;) {
        struct slice rest = slice_from((struct slice){input->data, input->len}, applier->start);

        result = resp_parse(&parser, rest, &none, &(struct resp_space){0}, &parsed);
        if (result == PARSE_MALFORMED || result == PARSE_NEED_SPACE)
            return fail(&applier->peer->err, "it has sent a command that is not valid");
        if (result != PARSE_NEED_MORE) {
            applier->framed = applier->parsed = applier->start += parsed.length;
            skipped += parsed.length;
        } else if (!make_room_to_read(applier) || !receive(applier)) {
            return false;
        }
    }
    applier->parser = (struct resp_parser){0};
    peer_lock_all(applier->peer);
    if (peer_is_killed(applier->peer))
        return false;
    counter_add(&applier->position->offset, skipped);
    return true;
}

/* A transaction that is too large is dropped as it arrives. */
static bool drop_unit(struct applier *applier)
{
    RELAXED_STORE(applier->position->drops_rest, applier->is_in_multi);
    applier->framed = applier->parsed;
    applier->just_deleted = 0;
    return (applier->is_in_multi && applier->parsed) || skip_command(applier);
}

static bool apply_batch(struct applier *applier)
{
    struct call *call = call_of(applier);
    struct peer *peer = applier->peer;
    msec_t now = peer_read_clock(peer);

    call_sync_config(call);
    if (applier->import_lost)
        call->now = now;
    call->lag = now - call->now;

    enum parse_result result = frame(applier);

    while (applier->start < applier->framed && !applier->has_copied) {
        if (!apply_unit(applier))
            return false;
    }
    store_unlock(call->store);
    store_compress(call->store);
    while (store_compression_lags(call->store))
        store_compress(call->store);
    if (result <= PARSE_NOTHING || applier->has_copied || applier->must_acknowledge)
        return true;
    if (result != PARSE_NEED_MORE && result != PARSE_NEED_SPACE)
        return fail(&peer->err, "it has sent a command that is not valid");
    if (applier->replies.capacity > PEER_FRAME_BYTES)
        memory_resize_output(&applier->replies, REPLY_SMALL);
    return make_room_to_read(applier) && result == PARSE_NEED_MORE ? receive(applier)
                                                                   : drop_unit(applier);
}

/* The call's time is before every deadline, so that only the primary decides what has expired. */
static bool open_applier(struct applier *applier)
{
    struct peer *peer = applier->peer;

    applier->context = (struct call_context){
        .call = {.out = &applier->replies, .store = peer->session, .now = 1},
        .client = &peer->client,
        .is_committed = true,
        .is_in_exec = true,
        .cause.store = peer->session,
        .counters = &applier->counters,
        .server = peer->server,
        .registry = applier->registry = memory_alloc(sizeof *applier->registry),
    };
    if (!applier->registry)
        return false;
    registry_init(applier->registry, applier->replication->families);
    applier->replies.grow = applier->input.grow = grow;
    applier->db = RELAXED_LOAD(applier->position->db);
    applier->is_in_multi = RELAXED_LOAD(applier->position->drops_rest);
    store_set_writer(peer->session, &applier->context.cause);
    return memory_resize_output(&applier->replies, REPLY_SMALL) &&
           memory_resize_output(&applier->input, 2 * PEER_FRAME_BYTES) &&
           grow_arguments(applier, MIN_ARGS);
}

static bool apply(struct applier *applier, void (*acknowledge)(struct peer *peer))
{
    struct peer *peer = applier->peer;
    bool is_ok = open_applier(applier);

    if (!is_ok)
        fail(&peer->err, "there is no memory for the link");
    while (is_ok && !applier->has_copied) {
        is_ok = apply_batch(applier);
        if (applier->must_acknowledge && acknowledge)
            acknowledge(peer);
        applier->must_acknowledge = false;
    }
    store_set_writer(peer->session, NULL);
    memory_free(applier->registry);
    memory_free(applier->argv);
    memory_free(applier->input.data);
    memory_free(applier->replies.data);
    return is_ok;
}

bool apply_stream(struct replication *replication, struct peer *peer, struct position *position,
                  void (*acknowledge)(struct peer *peer))
{
    return apply(&(struct applier){.replication = replication, .peer = peer, .position = position},
                 acknowledge);
}

bool apply_import(struct peer *peer, struct position *position)
{
    static struct lost_keys all = {.has_any = true, .has_all = true};

    return apply(&(struct applier){.replication = peer->server->replication,
                                   .peer = peer,
                                   .position = position,
                                   .import_lost = &all},
                 NULL);
}
