/* Commands on whole databases and on the server. */
#include <inttypes.h>
#include <time.h>

#include "server/cluster/cluster.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/system/log.h"

static void run_dbsize(struct call *call)
{
    uint64_t keys;

    if (call_had_shards(call, store_count_in_turn(call->store, &keys)))
        reply_int(call->out, (int64_t)keys);
}

/* ASYNC and SYNC behave alike: the keys disappear at once, and their memory is freed soon after. */
static bool flush_mode_or_error(struct call *call)
{
    if (call->argc == 1 ||
        (call->argc == 2 && (slice_is(call->argv[1], "async") || slice_is(call->argv[1], "sync"))))
        return true;
    return call_error(call, SYNTAX_ERROR);
}

static void run_flushdb(struct call *call)
{
    if (!flush_mode_or_error(call) || !call_may_flush(call, (struct slice){0}))
        return;
    store_flush(call->store);
    reply_ok(call->out);
}

static void run_flushall(struct call *call)
{
    if (!flush_mode_or_error(call) || !call_may_flush(call, (struct slice){0}))
        return;
    store_flush_all(call->store);
    reply_ok(call->out);
}

static void run_time(struct call *call)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    reply_array(call->out, 2);
    reply_bulk_uint(call->out, (uint64_t)now.tv_sec);
    reply_bulk_uint(call->out, (uint64_t)now.tv_nsec / 1000);
}

enum { NOSAVE = 1 << 0, SAVE = 1 << 1, NOW = 1 << 2, FORCE = 1 << 3, ABORT = 1 << 4 };

static void run_shutdown(struct call *call)
{
    static const char *const words[] = {"nosave", "save", "now", "force", "abort", NULL};
    unsigned flags;

    if (parse_keywords(call, 1, words, &flags) < call->argc || (flags & SAVE && flags & NOSAVE) ||
        (flags & ABORT && flags != ABORT)) {
        call_error(call, SYNTAX_ERROR);
    } else if (flags & ABORT) {
        call_error(call, "ERR No shutdown in progress.");
    } else if (flags & SAVE && !(flags & FORCE) && !*call_config(call)->snapshot_file) {
        call_error(call, "ERR cannot save: snapshot-file is not set");
    } else {
        if (flags & NOSAVE)
            atomic_store(&call_server(call)->skips_save, true);
        atomic_store(&call_server(call)->stops_at_once, flags & NOW);
        log_line(LOG_NOTICE, "stopping: client %" PRIu64 " sent SHUTDOWN", call_client(call)->id);
        call_client(call)->quitting = true;
        cluster_stop_server(call_server(call));
    }
}

static void run_waitaof(struct call *call)
{
    int64_t local;

    if (!int_in_range_or_error(call, call->argv[1], 0, 1, &local) ||
        !count_or_error(call, call->argv[2], 0, "value is out of range, must be positive",
                        &(size_t){0}) ||
        !timeout_or_error(call, call->argv[3], &(msec_t){0}))
        return;
    if (local) {
        call_error(call,
                   "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");
    } else {
        reply_array(call->out, 2);
        reply_int(call->out, 0);
        reply_int(call->out, 0);
    }
}

/* Like a Redis that has not saved since its start. */
static void run_lastsave(struct call *call)
{
    reply_int(call->out, call_time_to_unix(call, call_server(call)->started_at) / 1000);
}

static void run_module_list(struct call *call)
{
    reply_array(call->out, 0);
}

static const struct command module_subcommands[] = {
    {"module|list", run_module_list, 2, ADMIN, .summary = "List the modules: there are none"},
    HELP_OF("module"),
    {0},
};

const struct command admin_commands[] = {
    {"dbsize", run_dbsize, 1, READS | FAST | ALL_SHARDS | EACH_SHARD, .summary = "Count the keys"},
    {"flushdb", run_flushdb, -1, WRITES | ONLY_DELETES | ALL_SHARDS, .usage = "[ASYNC|SYNC]",
     .summary = "Delete all the keys of this database"},
    {"flushall", run_flushall, -1, WRITES | ONLY_DELETES | ALL_SHARDS, .usage = "[ASYNC|SYNC]",
     .summary = "Delete all the keys of every database"},
    {"time", run_time, 1, FAST, .summary = "Get the server's time"},
    {"waitaof", run_waitaof, 4, NO_LOADING, .usage = "local replicas milliseconds",
     .summary = "Get 0 and 0 at once: there is no append-only file"},
    {"lastsave", run_lastsave, 1, FAST,
     .summary = "Get the time of the start: nothing is saved while serving"},
    {"module", .arity = -2, .summary = "Look at modules", .subcommands = module_subcommands},
    {"shutdown", run_shutdown, -1, ADMIN | NO_MULTI | WHILE_BUSY,
     .usage = "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", .summary = "Stop the server"},
    {0},
};
