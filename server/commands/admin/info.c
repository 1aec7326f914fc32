/* INFO, with Redis's sections and field names. */
#include <event2/event.h>
#include <inttypes.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/dispatch/registry.h"
#include "server/metrics/metrics.h"
#include "server/state/server.h"
#include "server/version.h"

struct report {
    struct call *call;
    struct output *out;
    struct metrics_context context;
};

static void text(const struct report *report, const char *name, const char *value)
{
    output_printf(report->out, "%s:%s\r\n", name, value);
}

static void number(const struct report *report, const char *name, uint64_t value)
{
    output_printf(report->out, "%s:%" PRIu64 "\r\n", name, value);
}

/* Reports io_uring only if every worker uses it: a worker whose ring fails falls back to plain
 * system calls. */
static const char *io_path(const struct server *server)
{
    for (size_t i = 0; i < server->worker_count; i++) {
        if (!server->workers[i].uses_uring)
            return "syscalls";
    }
    return "io_uring";
}

static void write_server(const struct report *report)
{
    const struct call *call = report->call;
    const struct server *server = call_server(call);
    struct utsname os;

    uname(&os);
    text(report, "redis_version", REDIS_VERSION);
    text(report, "plrud_version", PLRUD_VERSION);
    text(report, "redis_mode", "standalone");
    output_printf(report->out, "os:%s %s %s\r\n", os.sysname, os.release, os.machine);
    number(report, "arch_bits", 8 * sizeof(void *));
    text(report, "multiplexing_api", "epoll");
    text(report, "libevent_version", event_get_version());
    text(report, "io_path", io_path(server));
    number(report, "process_id", (uint64_t)getpid());
    text(report, "run_id", server->run_id);
    number(report, "tcp_port", (uint64_t)call_config(call)->port);
    number(report, "server_time_usec", (uint64_t)clock_to_unix(&server->clock, call->now) * 1000);
    metrics_of_server(&report->context);
}

static void write_memory(const struct report *report)
{
    text(report, "maxmemory_policy", call_config(report->call)->policy->name);
}

static void write_persistence(const struct report *report)
{
    number(report, "loading", atomic_load(&call_server(report->call)->loading));
    number(report, "rdb_bgsave_in_progress", 0);
    number(report, "aof_enabled", 0);
    number(report, "aof_rewrite_in_progress", 0);
}

static void write_replication(const struct report *report)
{
    text(report, "role", "master");
    number(report, "connected_slaves", 0);
}

static void write_commandstats(const struct report *report)
{
    const struct registry *registry = call_context(report->call)->registry;
    uint64_t stats[STAT_FIELDS];

    for (size_t id = 0; id < registry->id_count; id++) {
        server_command_stats(call_server(report->call), id, stats);
        if (stats[STAT_CALLS] || stats[STAT_REJECTED])
            output_printf(report->out,
                          "cmdstat_%s:calls=%" PRIu64 ",usec=%" PRIu64 ",usec_per_call=%.2f,"
                          "rejected_calls=%" PRIu64 ",failed_calls=%" PRIu64 "\r\n",
                          registry->by_id[id]->name, stats[STAT_CALLS], stats[STAT_NSEC] / 1000,
                          (double)stats[STAT_NSEC] / 1000 / (double)MAX(stats[STAT_CALLS], 1),
                          stats[STAT_REJECTED], stats[STAT_FAILED]);
    }
}

static void write_cluster(const struct report *report)
{
    number(report, "cluster_enabled", 0);
}

static const struct section {
    const char *title;
    void (*metrics)(const struct metrics_context *context); /* fields shared with /metrics */
    void (*write)(const struct report *report);             /* fields that only INFO has */
} sections[] = {
    {"Server", .write = write_server},
    {"Clients", .metrics = metrics_of_clients},
    {"Memory", metrics_of_memory, write_memory},
    {"Compression", .metrics = metrics_of_compression},
    {"Persistence", .write = write_persistence},
    {"Stats", .metrics = metrics_of_stats},
    {"Replication", .write = write_replication},
    {"CPU", .metrics = metrics_of_cpu},
    {"Commandstats", .write = write_commandstats},
    {"Sizing", .metrics = metrics_of_sizing},
    {"Cluster", .write = write_cluster},
    {"Keyspace", .metrics = metrics_of_keyspace},
    {0},
};

static bool is_asked_for(const struct call *call, const struct section *section)
{
    bool is_default = section->write != write_commandstats;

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
    struct report report = {
        .call = call,
        .out = call->out,
        .context = {AS_INFO, call->out, call_server(call), call_config(call), &stats, call->now},
    };

    store_stats(call->store, &stats);
    for (const struct section *section = sections; section->title; section++) {
        if (!is_asked_for(call, section))
            continue;
        output_printf(call->out, "%s# %s\r\n", call->out->len > call->reply_start ? "\r\n" : "",
                      section->title);
        if (section->metrics)
            section->metrics(&report.context);
        if (section->write)
            section->write(&report);
    }
    reply_wrap_text(call->out, call->reply_start);
}

const struct command info_commands[] = {
    {"info", run_info, -1, ALL_SHARDS, .usage = "[section ...]",
     .summary = "Get the server's state and counters"},
    {0},
};
