/* INFO. Its sections and fields are in metrics.c. */
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/metrics/metrics.h"

static bool is_asked_for(const struct call *call, const struct metrics_section *section)
{
    bool is_default = !section->is_optional;

    for (size_t at = 1; at < call->argc; at++) {
        struct slice name = call->argv[at];

        if (slice_is(name, section->title) || (is_default && slice_is(name, "default")) ||
            slice_is(name, "all") || slice_is(name, "everything"))
            return true;
    }
    return is_default && call->argc == 1;
}

static void run_info(struct call *call)
{
    struct store_stats stats;
    struct metrics_context context = {
        .format = AS_INFO,
        .out = call->out,
        .server = call_server(call),
        .config = call_config(call),
        .store = &stats,
        .now = call->now,
        .registry = call_context(call)->registry,
        .hits = call_context(call)->hits,
        .misses = call_context(call)->misses,
    };

    if (!call_had_shards(call, store_stats(call->store, &stats)))
        return;
    for (const struct metrics_section *section = metrics_sections; section->title; section++) {
        if (!is_asked_for(call, section))
            continue;
        output_printf(call->out, "%s# %s\r\n", call->out->len > call->reply_start ? "\r\n" : "",
                      section->title);
        section->write(&context);
    }
    reply_wrap_text(call->out, call->reply_start);
}

const struct command info_commands[] = {
    {"info", run_info, -1, ALL_SHARDS | EACH_SHARD, .usage = "[section ...]",
     .summary = "Get the server's state and counters"},
    {0},
};
