/* SLOWLOG: reading and resetting the log of slow commands. */
#include "protocol/number.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"

#define DEFAULT_COUNT 10

static void run_get(struct call *call)
{
    int64_t count = DEFAULT_COUNT;

    if (call->argc > 3)
        call_subcommand_error(call);
    else if (call->argc == 3 && (!parse_int(call->argv[2], &count) || count < -1))
        call_error(call, "ERR count should be greater than or equal to -1");
    else
        slowlog_reply(&call_server(call)->slowlog, call->out, (size_t)count);
}

static void run_len(struct call *call)
{
    reply_int(call->out, (int64_t)RELAXED_LOAD(call_server(call)->slowlog.count));
}

static void run_reset(struct call *call)
{
    slowlog_trim(&call_server(call)->slowlog, 0);
    reply_ok(call->out);
}

static const struct command subcommands[] = {
    {"slowlog|get", run_get, -2, ADMIN, .usage = "[count]",
     .summary = "Get the latest slow commands"},
    {"slowlog|len", run_len, 2, ADMIN, .summary = "Count the slow commands that are kept"},
    {"slowlog|reset", run_reset, 2, ADMIN, .summary = "Forget the slow commands"},
    HELP_OF("slowlog"),
    {0},
};

const struct command slowlog_commands[] = {
    {"slowlog", .arity = -2, .summary = "Look at slow commands", .subcommands = subcommands},
    {0},
};
