/* LATENCY, for monitoring tools that ask. The answers are those of a Redis whose latency monitor
 * and latency tracking are off. */
#include "server/commands/families.h"

static void run_no_events(struct call *call)
{
    reply_array(call->out, 0);
}

static void run_histogram(struct call *call)
{
    reply_map(call->out, 0);
}

static void run_reset(struct call *call)
{
    reply_int(call->out, 0);
}

static const struct command subcommands[] = {
    {"latency|latest", run_no_events, 2, ADMIN, .summary = "List latency events: none are kept"},
    {"latency|history", run_no_events, 3, ADMIN, .usage = "event",
     .summary = "List an event's samples: none are kept"},
    {"latency|histogram", run_histogram, -2, ADMIN, .usage = "[command ...]",
     .summary = "Get latency histograms: none are kept"},
    {"latency|reset", run_reset, -2, ADMIN, .usage = "[event ...]",
     .summary = "Forget latency events: none are kept"},
    HELP_OF("latency"),
    {0},
};

const struct command latency_commands[] = {
    {"latency", NULL, -2, .summary = "Answer monitoring tools", .subcommands = subcommands},
    {0},
};
