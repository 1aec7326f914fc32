#include "server/dispatch/dispatch.h"

#include <stdio.h>

#include "protocol/number.h"
#include "server/dispatch/observation.h"
#include "server/dispatch/permissions.h"
#include "server/dispatch/registry.h"
#include "server/dispatch/routing.h"
#include "server/dispatch/timing.h"
#include "server/dispatch/transaction.h"
#include "server/push/waiters.h"
#include "server/state/client.h"
#include "server/system/log.h"

#define BUSY_ERROR \
    "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
#define HTTP_WARNING_MSEC 60000

static bool arity_fits(int arity, size_t argc)
{
    return arity > 0 ? argc == (size_t)arity : argc >= (size_t)-arity;
}

static enum refusal resolve(struct request *request, const struct registry *registry)
{
    const struct registry_slot *slot = registry_lookup(registry, request->argv[0]);

    request->command = slot->command;
    request->id = slot->id;
    if (!request->command)
        return UNKNOWN_COMMAND;
    if (UNLIKELY(request->command->subcommands) && request->argc > 1) {
        const struct command *subcommand = subcommand_find(request->command, request->argv[1]);

        if (!subcommand)
            return UNKNOWN_SUBCOMMAND;
        request->id += 1 + (unsigned)(subcommand - request->command->subcommands);
        request->command = subcommand;
    }
    return arity_fits(request->command->arity, request->argc) ? ACCEPTED : WRONG_ARITY;
}

/* Extends the range over the keys that an argument counts. A wrong count adds none, and is left for
 * the handler to refuse. */
OUT_OF_LINE static void add_counted_keys(struct request *request)
{
    const struct key_range *keys = &request->command->keys;
    size_t first = (size_t)keys->count_at + 1;
    int64_t count;

    if (!parse_int(request->argv[keys->count_at], &count) || count <= 0 ||
        (size_t)count > (request->argc - first) / (size_t)keys->step)
        return;
    request->first_key = (uint32_t)(keys->first ? (size_t)keys->first : first);
    request->keys_end = (uint32_t)(first + (size_t)(count * keys->step));
}

static void find_keys(struct request *request)
{
    const struct key_range *keys = &request->command->keys;

    request->key_step = (uint32_t)keys->step;
    if (keys->first) {
        request->first_key = (uint32_t)keys->first;
        request->keys_end =
            (uint32_t)((keys->last < 0 ? request->argc : 0) + (size_t)(keys->last + 1));
    }
    if (UNLIKELY(keys->count_at))
        add_counted_keys(request);
}

void request_resolve(struct request *request, const struct registry *registry)
{
    request->first_key = request->keys_end = 0;
    request->refusal = resolve(request, registry);
    if (request->refusal == ACCEPTED)
        find_keys(request);
}

void request_prepare(struct request *request, const struct call *call)
{
    request_resolve(request, call_context(call)->registry);
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step) {
        /* A script may use its KEYS for anything. */
        if (UNLIKELY(request->argv[at].len > STORE_MAX_KEY) &&
            !(request->command->flags & RUNS_SCRIPT)) {
            request->refusal = KEY_TOO_LONG;
            request->keys_end = 0;
            return;
        }
        request->hashes[at] =
            store_hash(call->store, request->argv[at].data, request->argv[at].len);
    }
}

void request_want(const struct request *request, struct store_session *store)
{
    if (UNLIKELY(request->command->flags & ALL_SHARDS))
        store_want_all(store);
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step)
        store_want(store, request->hashes[at]);
}

void request_keep_keys(const struct request *request, struct store_session *store)
{
    store_expect_keys(store, request_key_count(request));
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step)
        store_keep(store, request->hashes[at]);
}

static void refuse_command(struct call *call)
{
    char args[2 * MAX_QUOTED] = "";
    size_t len = 0;

    for (size_t i = 1; i < call->argc && len < MAX_QUOTED; i++)
        len += (size_t)snprintf(args + len, sizeof args - len, "'%.*s' ",
                                SLICE_ARGS(call->argv[i], MAX_QUOTED - len));
    call_error(call, "ERR unknown command '%.*s', with args beginning with: %s",
               SLICE_ARGS(call->argv[0], MAX_QUOTED), args);
}

static void refuse_subcommand(struct call *call)
{
    char parent[MAX_COMMAND_NAME];

    call_error(call, "ERR unknown subcommand '%.*s'. Try %s HELP.",
               SLICE_ARGS(call->argv[1], MAX_QUOTED), upper_case(parent, call->command->name));
}

static void refuse_exec(struct call *call, const char *reason)
{
    transaction_discard(call);
    call_error(call, EXEC_ABORTED "%s", reason);
}

/* A web page can make a browser POST commands to this port. Such a request has a POST or Host: line
 * before its body, so the client is dropped before any command in the body runs. */
static bool is_http_request(const struct call *call)
{
    return slice_is(call->argv[0], "post") || slice_is(call->argv[0], "host:");
}

static void close_http_client(struct call *call)
{
    struct client *client = call_client(call);
    struct server *server = call_server(call);
    char address[MAX_ADDRESS_TEXT];
    msec_t warned_at = atomic_load(&server->warned_of_http_at);

    client->quitting = true;
    atomic_store(&client->close_asap, true);
    if (call->now - warned_at > HTTP_WARNING_MSEC &&
        atomic_compare_exchange_strong(&server->warned_of_http_at, &warned_at, call->now))
        log_line(LOG_WARNING, "dropped %s: it speaks HTTP, and may be a cross-protocol attack",
                 socket_address(client->fd, REMOTE_END, address));
}

static void refuse_known(struct call *call, enum refusal refusal)
{
    bool is_exec = !strcmp(call->command->name, "exec");
    struct error_text error = {BUSY_ERROR};

    if (refusal == NO_PERMISSION)
        deny_call(call, &error);
    if (refusal == UNKNOWN_SUBCOMMAND)
        refuse_subcommand(call);
    else if (refusal == WRONG_ARITY && is_exec)
        refuse_exec(call, "wrong number of arguments for 'exec' command");
    else if ((refusal == SCRIPT_IS_BUSY || refusal == NO_PERMISSION) && is_exec)
        refuse_exec(call, error.text);
    else if (refusal == SCRIPT_IS_BUSY || refusal == NO_PERMISSION)
        call_error(call, "%s", error.text);
    else if (refusal == WRONG_ARITY)
        call_wrong_arity(call);
    else if (refusal == KEY_TOO_LONG)
        call_key_too_long(call);
    else if (refusal == LOADING)
        call_error(call, LOADING_ERROR);
    else if (refusal == NOT_IN_MULTI)
        call_error(call, "ERR Command not allowed inside a transaction");
    else if (refusal == NOT_WHILE_SUBSCRIBED)
        call_error(call,
                   "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / "
                   "RESET are allowed in this context",
                   call->command->name);
    else
        call_error(call, "NOAUTH Authentication required.");
}

void request_note_refusal(struct call *call)
{
    struct client *client = call_client(call);

    transaction_flag_error(client);
    observation_end_caching(call);
    /* A blocked request is checked again each time that it runs, under settings that may change. */
    client->awaited.until = 0;
    if (client_is_waiting(client))
        waiters_leave(call_hub(call), receiver_of(client));
}

RARE static void refuse(struct call *call, enum refusal refusal, unsigned id)
{
    if (call->command) {
        counter_add(&call_context(call)->command_stats->of[id][STAT_REJECTED], 1);
        refuse_known(call, refusal);
    } else if (is_http_request(call)) {
        close_http_client(call);
    } else {
        refuse_command(call);
    }
    request_note_refusal(call); /* last, since a refused EXEC ends its transaction */
}

static enum refusal check_request(const struct request *request, const struct call *call)
{
    const struct client *client = call_client(call);

    if (request->refusal != ACCEPTED)
        return request->refusal;
    if (RELAXED_LOAD(client->is_checked)) {
        enum refusal refusal = check_permission(call, request);

        if (refusal != ACCEPTED)
            return refusal;
    }
    if (UNLIKELY(atomic_load(&call_server(call)->loading)) &&
        request->command->flags & (READS | WRITES | RUNS_SCRIPT | NO_LOADING))
        return LOADING;
    /* A client that waits for an element goes on waiting. */
    if (UNLIKELY(store_is_suspended(call->store)) && !(request->command->flags & WHILE_BUSY) &&
        !client_is_waiting(client))
        return SCRIPT_IS_BUSY;
    return request->command->flags & NO_MULTI && is_queueing(client) ? NOT_IN_MULTI : ACCEPTED;
}

static void load_request(const struct request *request, struct call *call)
{
    call->command = request->command;
    call->argc = request->argc;
    call->argv = request->argv;
    call->hashes = request->hashes;
    call->reply_start = call->out->len;
}

/* Loads the request into the call. If the request is refused, replies with the error and returns
 * false. */
static bool begin_call(const struct request *request, struct call *call)
{
    enum refusal refusal = check_request(request, call);

    load_request(request, call);
    if (UNLIKELY(refusal != ACCEPTED))
        refuse(call, refusal, request->id);
    return refusal == ACCEPTED;
}

static const char *error_for_service(enum service service, unsigned flags)
{
    if (service == COPYING && flags & (READS | WRITES | RUNS_SCRIPT))
        return LOADING_ERROR;
    if (service != COPYING && flags & WRITES)
        return service == LACKS_REPLICAS ? "NOREPLICAS Not enough good replicas to write."
                                         : "READONLY You can't write against a read only replica.";
    if (service == PRIMARY_IS_DOWN && flags & (READS | RUNS_SCRIPT))
        return "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.";
    return NULL;
}

/* Part of a transaction or a script may have been written by now, and is then undone. */
RARE static bool refuse_for_service(const struct request *request, struct call *call)
{
    enum service service = RELAXED_LOAD(call_server(call)->service);
    const char *error = service ? error_for_service(service, request->command->flags) : NULL;

    if (!error)
        return false;
    request_note_refusal(call);
    counter_add(&call_context(call)->command_stats->of[request->id][STAT_REJECTED], 1);
    if (service == READ_ONLY && call_is_in_script(call))
        call_error(call, "%s", error);
    else
        call_refuse(call, "%s", error);
    return true;
}

/* Call it with the request's shards, or its copy: a copy from the primary begins under all. */
static bool is_served(const struct request *request, struct call *call)
{
    enum service service = RELAXED_LOAD(call_server(call)->service);

    if (LIKELY(service == SERVES_ALL))
        return true;
    return service == SERVES_SLOTS ? routing_allows(request, call)
                                   : !refuse_for_service(request, call);
}

/* A subscriber is always observed, so the check for one costs other clients nothing. */
OUT_OF_LINE static void run_observed(const struct request *request, struct call *call)
{
    if (RELAXED_LOAD(call_client(call)->subscriptions) && !call->out->resp3 &&
        !(request->command->flags & WHILE_SUBSCRIBED) && !is_nested(call))
        refuse(call, NOT_WHILE_SUBSCRIBED, request->id);
    else
        observation_run(call, request);
}

static void run_locked(const struct request *request, struct call *call)
{
    if (commands_are_observed(call))
        run_observed(request, call);
    else
        timing_run(call, request->id);
}

/* A command with one key uses it before it allocates, and an entry in use is not evicted. A script
 * keeps its keys itself, since it may first have to release its shards. */
static bool needs_keys_kept(const struct request *request)
{
    return request->keys_end > request->first_key + request->key_step &&
           !(request->command->flags & RUNS_SCRIPT);
}

/* Answers BUSY in place of a further wait for a script. */
RARE static void stop_waiting_if_busy(const struct request *request, struct call *call)
{
    call_context(call)->awaits_script = false;
    if (!server_has_script(call_server(call), SCRIPT_BUSY) ||
        client_is_waiting(call_client(call)) || request->command->flags & WHILE_BUSY)
        return;
    atomic_store(&call_client(call)->blocked_until, 0);
    refuse(call, SCRIPT_IS_BUSY, request->id);
}

/* A tracked key must be remembered under its lock. MONITOR's lines and the events of misses need
 * it too, to stay in order with those of writes. */
OUT_OF_LINE static bool is_observed_under_lock(const struct call *call)
{
    return receiver_of(call_client(call)) || RELAXED_LOAD(call_hub(call)->links[MONITORS]) ||
           RELAXED_LOAD(call_server(call)->events) & EVENTS_MISS;
}

/* A read of one key can usually work on a copy of it, and then needs no lock. PFCOUNT, which caches
 * its result, is neither FAST nor for one key alone. */
static bool may_use_copy(const struct request *request, const struct call *call)
{
    const struct command *command = request->command;

    return (command->flags & (READS | WRITES | ALL_SHARDS)) == READS && request->keys_end == 2 &&
           (command->flags & FAST || command->keys.last == 1) && call_may_copy(call) &&
           !(commands_are_observed(call) && is_observed_under_lock(call));
}

static bool copy_key(struct call *call)
{
    struct store_key key = call_key(call, 1);
    unsigned flags = call->command->flags;

    if (!store_copy_key(call->store, &key,
                        flags & ONLY_PEEKS ? STORE_COPY_ATTRS : STORE_COPY_VALUE))
        return false;
    if (UNLIKELY(!(flags & FAST) || call->argc > MAX_FAST_ARGS || commands_are_observed(call)))
        store_unlock(call->store);
    return true;
}

/* Gets the request its shards, or its copy. Returns false if it must wait. */
static bool acquire(const struct request *request, struct call *call)
{
    if (may_use_copy(request, call) && copy_key(call))
        return call_may_run(call, CALL_READS);

    bool may_be_slow = !(call->command->flags & FAST);
    msec_t makes_way_until = may_be_slow ? RELAXED_LOAD(call_server(call)->makes_way_until) : 0;

    if (UNLIKELY(call->now < makes_way_until) && !(call->command->flags & WHILE_BUSY) &&
        call_makes_way(call, makes_way_until))
        return false;
    if (call->command->value_at)
        call_prepare_put(call, call->hashes[request->first_key],
                         call->argv[call->command->value_at]);
    if (LIKELY(!(call->command->flags & EACH_SHARD)) || call_client(call)->failed_locks)
        request_want(request, call->store);
    if (may_be_slow)
        store_unlock_unwanted(call->store);
    return call_lock(call, call_effect_of(call->command));
}

/* EXEC resumes a claim itself, when it has the keys of its commands. */
RARE static bool resume_claim(const struct request *request, struct call *call)
{
    if (request->command->flags & NO_QUEUE)
        return true;
    request_keep_keys(request, call->store);

    bool may_run = call_resume_claim(call);

    store_commit(call->store);
    return may_run;
}

void request_run(const struct request *request, struct call *call)
{
    if (!begin_call(request, call))
        return;
    RELAXED_STORE(call_client(call)->last_command, call->command->name);
    if (UNLIKELY(is_queueing(call_client(call))) && !(call->command->flags & NO_QUEUE)) {
        if (is_served(request, call))
            transaction_queue(call, request);
        return;
    }
    if (acquire(request, call) && is_served(request, call) &&
        (LIKELY(!call_client(call)->paused_pages) || resume_claim(request, call))) {
        if (UNLIKELY(needs_keys_kept(request)))
            request_keep_keys(request, call->store);
        run_locked(request, call);
        if (UNLIKELY(store_is_in_operation(call->store)))
            call_end_operation(call);
    }
    store_forget_prepared(call->store);
    if (UNLIKELY(call_context(call)->awaits_script))
        stop_waiting_if_busy(request, call);
}

void request_run_nested(const struct request *request, struct call *call)
{
    const struct command *command = call->command;
    const struct slice *argv = call->argv;
    const uint64_t *hashes = call->hashes;
    size_t argc = call->argc, reply_start = call->reply_start;

    if (begin_call(request, call) &&
        (call_server(call)->routing ? routing_allows_any(request, call) : is_served(request, call)))
        run_locked(request, call);
    call_check_operation(call);
    call->command = command;
    call->argc = argc;
    call->argv = argv;
    call->hashes = hashes;
    call->reply_start = reply_start;
    call->has_failed = false;
}

void request_apply(const struct request *request, struct call *call)
{
    load_request(request, call);
    call->has_failed = false;
    if (commands_are_observed(call))
        observation_begin(call, request);
    request->command->run(call);
    observation_end(call);
    call_check_operation(call);
    call->command = NULL;
}
