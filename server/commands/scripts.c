/* EVAL, EVALSHA, their read-only variants, and SCRIPT. */
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/scripts/engine.h"
#include "server/scripts/slow_script.h"

static bool enabled_or_error(struct call *call)
{
    return call_config(call)->scripting ||
           call_error(call, "ERR scripts are turned off (scripting no)");
}

static bool arguments_or_error(struct call *call, struct invocation *invocation)
{
    int64_t keys;

    if (!int_or_error(call, call->argv[2], &keys))
        return false;
    if (keys < 0)
        return call_error(call, "ERR Number of keys can't be negative");
    if ((uint64_t)keys > call->argc - 3)
        return call_error(call, "ERR Number of keys can't be greater than number of args");
    invocation->keys = call->argv + 3;
    invocation->hashes = call->hashes + 3;
    invocation->key_count = (size_t)keys;
    invocation->args = invocation->keys + keys;
    invocation->arg_count = call->argc - 3 - (size_t)keys;
    invocation->read_only = call->command->flags & READS;
    return true;
}

enum { BY_SOURCE, BY_DIGEST };

static void run_eval(struct call *call)
{
    bool has_digest = call->command->variant == BY_DIGEST;
    struct invocation invocation = {.source = has_digest ? NULL : &call->argv[1]};

    if (!enabled_or_error(call))
        return;
    if (has_digest && !digest_parse(call->argv[1], &invocation.digest))
        call_error(call, NOSCRIPT_ERROR);
    else if (arguments_or_error(call, &invocation))
        engine_run(call, &invocation);
}

static void run_load(struct call *call)
{
    if (enabled_or_error(call))
        engine_run(call, &(struct invocation){.source = &call->argv[2], .load_only = true});
}

static void run_exists(struct call *call)
{
    struct digest digest;

    reply_array(call->out, call->argc - 2);
    for (size_t at = 2; at < call->argc; at++)
        reply_int(call->out, digest_parse(call->argv[at], &digest) && engine_has(call, &digest));
}

static void run_flush(struct call *call)
{
    if (call->argc > 3 || (call->argc == 3 && !slice_is(call->argv[2], "sync") &&
                           !slice_is(call->argv[2], "async"))) {
        call_error(call, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
        return;
    }
    engine_flush(call);
    reply_ok(call->out);
}

/* As in Redis, it waits until a slow script has ended or become busy. */
static void run_kill(struct call *call)
{
    if (slow_script_kill(call_server(call)))
        reply_ok(call->out);
    else if (server_has_script(call_server(call), SCRIPT_SLOW) && !is_nested(call))
        call_wait(call, WAIT_SCRIPT, NO_WAIT_DEADLINE);
    else
        call_error(call, "NOTBUSY No scripts in execution right now.");
}

#define SCRIPTING (RUNS_SCRIPT | NO_SCRIPT)
#define ARGUMENTS " numkeys [key [key ...]] [arg [arg ...]]"

static const struct command subcommands[] = {
    {"script|load", run_load, 3, NO_SCRIPT | NO_LOADING, .usage = "script",
     .summary = "Compile a script, and get its SHA-1"},
    {"script|exists", run_exists, -3, NO_SCRIPT | NO_LOADING, .usage = "sha1 [sha1 ...]",
     .summary = "Tell which scripts are in the cache"},
    {"script|flush", run_flush, -2, NO_SCRIPT | NO_LOADING, .usage = "[ASYNC|SYNC]",
     .summary = "Forget every script"},
    {"script|kill", run_kill, 2, NO_SCRIPT | WHILE_BUSY,
     .summary = "Stop and undo a script that has run for busy-reply-threshold"},
    HELP_OF("script"),
    {0},
};

const struct command script_commands[] = {
    {"eval", run_eval, -3, SCRIPTING | MAY_WRITE, COUNTED_KEYS(2), .usage = "script" ARGUMENTS,
     .summary = "Run a Lua script"},
    {"eval_ro", run_eval, -3, SCRIPTING | READS, COUNTED_KEYS(2), .usage = "script" ARGUMENTS,
     .summary = "Run a Lua script that may not write"},
    {"evalsha", run_eval, -3, SCRIPTING | MAY_WRITE, COUNTED_KEYS(2), .variant = BY_DIGEST,
     .usage = "sha1" ARGUMENTS, .summary = "Run a cached script"},
    {"evalsha_ro", run_eval, -3, SCRIPTING | READS, COUNTED_KEYS(2), .variant = BY_DIGEST,
     .usage = "sha1" ARGUMENTS, .summary = "Run a cached script that may not write"},
    {"script", .arity = -2, .summary = "Work on the script cache", .subcommands = subcommands},
    {0},
};
