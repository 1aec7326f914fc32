/* The commands of operators, Sentinel and replicas for replication. */
#include "server/replication/replication.h"

#include <stdio.h>

#include "protocol/number.h"
#include "server/commands/families.h"
#include "server/system/memory.h"

#define HANG_UP_CHECK_MSEC 1000

static bool read_endpoint(const struct slice *words, struct endpoint *endpoint)
{
    char text[MAX_CONFIG_TEXT];
    int len = snprintf(text, sizeof text, "%.*s %.*s", SLICE_ARGS(words[0], sizeof text),
                       SLICE_ARGS(words[1], sizeof text));

    return len < (int)sizeof text && endpoint_parse(slice_of(text), endpoint);
}

static void promote(struct call *call, const struct replication_status *status)
{
    if (status->is_replica && status->is_partial && call->argc == 3) {
        call_error(call,
                   "ERR this replica's copy is not whole yet; REPLICAOF NO ONE FORCE makes it "
                   "a primary with no keys");
        return;
    }
    replication_promote(call_server(call), call->store, call_client(call));
    reply_ok(call->out);
}

static void run_replicaof(struct call *call)
{
    bool is_no_one = slice_is(call->argv[1], "no") && slice_is(call->argv[2], "one");
    struct replication_status status;
    struct endpoint primary;

    replication_get_status(call_server(call), &status);
    if (call->argc > 3 && !(is_no_one && call->argc == 4 && slice_is(call->argv[3], "force")))
        call_wrong_arity(call);
    else if (status.failover)
        call_error(call, "ERR REPLICAOF not allowed while failing over.");
    else if (is_no_one)
        promote(call, &status);
    else if (!read_endpoint(call->argv + 1, &primary))
        call_error(call, "ERR Invalid master port");
    else if (endpoint_equals(&primary, &status.primary))
        reply_status(call->out, "OK Already connected to specified master");
    else if (replication_follow(call_server(call), call->store, &primary, call_client(call)))
        reply_ok(call->out);
    else
        call_error(call, OOM_ERROR);
    call_sync_config(call);
}

static void run_role(struct call *call)
{
    static const char *const links[] = {"connect", "sync", "connected"};
    struct output *out = call->out;
    struct replication_status status;
    size_t whole = 0;

    replication_get_status(call_server(call), &status);
    reply_array(out, status.is_replica ? 5 : 3);
    reply_string(out, status.is_replica ? "slave" : "master");
    if (status.is_replica) {
        reply_string(out, status.primary.host);
        reply_int(out, status.primary.port);
        reply_string(out, links[status.link]);
        reply_int(out, status.link == LINK_UP ? (int64_t)status.offset : -1);
        return;
    }
    reply_int(out, (int64_t)status.offset);

    size_t mark = out->len;

    for (const struct replica_status *replica = status.replicas;
         replica < status.replicas + status.replica_count; replica++) {
        if (!replica->is_whole)
            continue;
        reply_array(out, 3);
        reply_string(out, replica->endpoint.host);
        reply_bulk_uint(out, (uint64_t)replica->endpoint.port);
        reply_bulk_uint(out, replica->offset);
        whole++;
    }
    reply_wrap_array(out, mark, whole);
}

/* Without a backlog there has been no replica of late, so it would be waited for in vain. */
static void run_wait(struct call *call)
{
    struct client *client = call_client(call);
    struct replication_status status;
    int64_t wanted;
    msec_t until;

    replication_get_status(call_server(call), &status);
    if (status.is_replica) {
        call_error(call, "ERR WAIT cannot be used with replica instances. Please also note that "
                         "since Redis 4.0 if a replica is configured to be writable (which is not "
                         "the default) writes to replicas are just local and are not propagated.");
        return;
    }
    if (!int_or_error(call, call->argv[1], &wanted) ||
        !timeout_or_error(call, call->argv[2], &until))
        return;
    if (!client->awaited.until) {
        client->awaited.offset = replication_ask_offsets(call_server(call));
        client->awaited.until = until == call->now && status.has_backlog ? NO_WAIT_DEADLINE : until;
    } else if (client_has_hung_up(client)) {
        client->awaited.until = call->now;
    }

    int64_t count =
        (int64_t)replication_count_replicas_at(call_server(call), client->awaited.offset);

    if (count < wanted && call->now < client->awaited.until && !is_nested(call)) {
        call_wait(call, WAIT_REPLICAS, MIN(client->awaited.until, call->now + HANG_UP_CHECK_MSEC));
        return;
    }
    client->awaited.until = 0;
    reply_int(call->out, count);
}

/* FAILOVER. */

static bool failover_or_error(struct call *call, struct failover *failover)
{
    int64_t timeout = 0;

    for (size_t at = 1; at < call->argc; at++) {
        const struct slice *word = &call->argv[at];

        if (slice_is(*word, "timeout") && at + 1 < call->argc && !timeout) {
            if (!int_or_error(call, call->argv[++at], &timeout))
                return false;
            if (timeout <= 0)
                return call_error(call, "ERR FAILOVER timeout must be greater than 0");
        } else if (slice_is(*word, "to") && at + 2 < call->argc && !failover->target.port) {
            if (!int_or_error(call, call->argv[at += 2], &(int64_t){0}))
                return false;
            if (!read_endpoint(word + 1, &failover->target))
                failover->target.port = -1;
        } else if (slice_is(*word, "force") && !failover->is_forced) {
            failover->is_forced = true;
        } else {
            return call_error(call, SYNTAX_ERROR);
        }
    }
    if (!timeout || __builtin_add_overflow(call->now, timeout, &failover->until))
        failover->until = NO_WAIT_DEADLINE;
    return true;
}

static const char *refusal_of_failover(const struct failover *failover,
                                       const struct replication_status *status)
{
    if (status->failover)
        return "FAILOVER already in progress.";
    if (status->is_replica)
        return "FAILOVER is not valid when server is a replica.";
    if (!status->replica_count)
        return "FAILOVER requires connected replicas.";
    if (failover->is_forced && (failover->until == NO_WAIT_DEADLINE || !failover->target.port))
        return "FAILOVER with force option requires both a timeout and target HOST and IP.";
    for (size_t i = 0; i < status->replica_count; i++) {
        if (endpoint_equals(&status->replicas[i].endpoint, &failover->target))
            return status->replicas[i].is_whole ? NULL : "FAILOVER target replica is not online.";
    }
    return failover->target.port ? "FAILOVER target HOST and PORT is not a replica." : NULL;
}

static void run_failover(struct call *call)
{
    bool aborts = call->argc == 2 && slice_is(call->argv[1], "abort");
    struct failover failover = {.state = FAILOVER_WAITING};
    struct replication_status status;
    const char *refusal;

    if (!aborts && !failover_or_error(call, &failover))
        return;
    replication_get_status(call_server(call), &status);
    if (aborts)
        refusal = status.failover ? NULL : "No failover in progress.";
    else
        refusal = refusal_of_failover(&failover, &status);
    if (refusal) {
        call_error(call, "ERR %s", refusal);
        return;
    }
    if (aborts)
        failover_abort(call_server(call), call->store, call_client(call));
    else
        failover_start(call_server(call), &failover);
    reply_ok(call->out);
}

/* A replica's handshake. */

static struct handshake *handshake_or_error(struct call *call)
{
    struct client *client = call_client(call);

    if (!client->handover &&
        (client->handover = call_alloc_or_error(call, sizeof(struct handshake))))
        *(struct handshake *)client->handover = (struct handshake){0};
    return (struct handshake *)client->handover;
}

static bool note_option_or_error(struct call *call, struct handshake *handshake, struct slice name,
                                 struct slice value)
{
    int64_t port;

    if (slice_is(name, "listening-port")) {
        if (!int_in_range_or_error(call, value, 0, UINT16_MAX, &port))
            return false;
        handshake->endpoint.port = (int)port;
    } else if (slice_is(name, "ip-address")) {
        if (!endpoint_set_host(&handshake->endpoint, value))
            return call_error(call, "ERR REPLCONF ip-address is not a valid host");
    } else if (slice_is(name, "plrud")) {
        handshake->is_plrud = true;
    } else if (slice_is(name, "holds")) {
        handshake->holds_copy = true;
        handshake->holds_all_keys = slice_is(value, "all");
    } else if (slice_is(name, "rdb-only") || slice_is(name, "rdb-filter-only")) {
        return call_error(call, "ERR plrud writes no RDB file; copy its keys with a replica, or "
                                "with SCAN and DUMP");
    } else if (!slice_is(name, "capa") && !slice_is(name, "version")) {
        return call_error(call, "ERR Unrecognized REPLCONF option: %.*s",
                          SLICE_ARGS(name, MAX_QUOTED));
    }
    return true;
}

static void run_replconf(struct call *call)
{
    struct handshake *handshake = handshake_or_error(call);

    if (handshake && call->argc % 2 == 0)
        call_error(call, SYNTAX_ERROR);
    for (size_t at = 1; handshake && !call->has_failed && at < call->argc; at += 2)
        note_option_or_error(call, handshake, call->argv[at], call->argv[at + 1]);
    if (handshake && !call->has_failed)
        reply_ok(call->out);
}

static bool take_over_or_error(struct call *call)
{
    struct replication_status status;

    replication_get_status(call_server(call), &status);
    if (!status.is_replica)
        return call_error(call, "ERR PSYNC FAILOVER can't be sent to a master.");
    if (!status.is_whole || !slice_is(call->argv[1], status.id))
        return call_error(call, "ERR PSYNC FAILOVER replid must match my replid.");
    replication_promote(call_server(call), call->store, call_client(call));
    return true;
}

/* The link's own thread answers, once the worker has let go of the socket. A replica names the
 * first byte that it lacks, counting from 1. */
static void run_psync(struct call *call)
{
    struct handshake *handshake = handshake_or_error(call);
    int64_t next;

    if (!handshake || !int_or_error(call, call->argv[2], &next) ||
        (call->argc > 3 && slice_is(call->argv[3], "failover") && !take_over_or_error(call)))
        return;
    snprintf(handshake->id, sizeof handshake->id, "%.*s",
             SLICE_ARGS(call->argv[1], sizeof handshake->id - 1));
    handshake->offset = MAX(next, 0) - 1;
    handshake->handover.take = replication_take_over;
    call_client(call)->quitting = true;
}

#define REPLICAOF_ROW(name)                                                                   \
    {                                                                                         \
        name, run_replicaof, -3, ADMIN | ALL_SHARDS | NO_LOADING | NO_CLUSTER,                \
            .usage = "host port|NO ONE [FORCE]", .summary = "Follow a primary, or become one" \
    }

const struct command replication_commands[] = {
    REPLICAOF_ROW("replicaof"),
    REPLICAOF_ROW("slaveof"),
    {"role", run_role, 1, FAST | NO_SCRIPT,
     .summary = "Get the role, and the replicas or the primary"},
    {"wait", run_wait, 3, NO_LOADING, .usage = "replicas milliseconds",
     .summary = "Wait until replicas have the writes so far"},
    {"failover", run_failover, -1, ADMIN | ALL_SHARDS | NO_CLUSTER,
     .usage = "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
     .summary = "Hand over to a replica, without losing a write"},
    {"replconf", run_replconf, -1, ADMIN | WHILE_BUSY, .usage = "[option value ...]",
     .summary = "Describe a replica, before its PSYNC"},
    {"psync", run_psync, -3, ADMIN | ALL_SHARDS | NO_MULTI | NO_LOADING | NO_CLUSTER,
     .usage = "id offset", .summary = "Make this connection a replica's link"},
    {0},
};
