/* INFO, with Redis's sections and field names. */
#include <event2/event.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "server/commands/registry.h"
#include "server/core/memory.h"
#include "server/core/version.h"

struct report {
    struct call *call;
    struct output *out;
    struct store_stats store;
};

static void text(const struct report *report, const char *name, const char *value)
{
    output_printf(report->out, "%s:%s\r\n", name, value);
}

static void number(const struct report *report, const char *name, uint64_t value)
{
    output_printf(report->out, "%s:%" PRIu64 "\r\n", name, value);
}

/* A size, and the same again for people. */
static void size(const struct report *report, const char *name, size_t bytes)
{
    const char *unit = "BKMGT";
    double scaled = (double)bytes;

    for (; scaled >= 1024 && unit[1]; unit++)
        scaled /= 1024;
    number(report, name, bytes);
    output_printf(report->out, "%s_human:%.*f%c\r\n", name, *unit == 'B' ? 0 : 2, scaled, *unit);
}

static void seconds(const struct report *report, const char *name, struct timeval time)
{
    output_printf(report->out, "%s:%ld.%06ld\r\n", name, (long)time.tv_sec, (long)time.tv_usec);
}

static void write_server(const struct report *report)
{
    const struct call *call = report->call;
    const struct server *server = call->server;
    uint64_t uptime = (uint64_t)(call->now - server->started_at) / 1000;
    struct utsname os;

    uname(&os);
    text(report, "redis_version", REDIS_VERSION);
    text(report, "plrud_version", PLRUD_VERSION);
    text(report, "redis_mode", "standalone");
    output_printf(report->out, "os:%s %s %s\r\n", os.sysname, os.release, os.machine);
    number(report, "arch_bits", 8 * sizeof(void *));
    text(report, "multiplexing_api", "epoll");
    text(report, "libevent_version", event_get_version());
    text(report, "io_path", server->lanes[0].uses_uring ? "io_uring" : "syscalls");
    number(report, "process_id", (uint64_t)getpid());
    text(report, "run_id", server->run_id);
    number(report, "tcp_port", (uint64_t)call->config.port);
    number(report, "server_time_usec", (uint64_t)clock_to_unix(&server->clock, call->now) * 1000);
    number(report, "uptime_in_seconds", uptime);
    number(report, "uptime_in_days", uptime / 86400);
    number(report, "threads", (uint64_t)call->config.threads);
    number(report, "shards", (uint64_t)call->config.shards);
}

static void write_clients(const struct report *report)
{
    number(report, "connected_clients", atomic_load(&report->call->server->clients.count));
    number(report, "maxclients", (uint64_t)report->call->config.maxclients);
    number(report, "blocked_clients", 0);
}

static void write_memory(const struct report *report)
{
    const struct call *call = report->call;
    const struct store_stats *store = &report->store;
    size_t program = call->server->program_bytes, resident, peak;
    size_t used = program + store->entry_bytes + store->index_bytes + store->heap_bytes;
    size_t dataset = store->entry_bytes - store->hole_bytes;

    memory_resident(&resident, &peak);
    size(report, "used_memory", used); /* first: redis-cli takes the first name that starts so */
    size(report, "used_memory_rss", resident);
    size(report, "used_memory_peak", MAX(peak, used));
    number(report, "used_memory_overhead", used - dataset);
    number(report, "used_memory_dataset", dataset);
    size(report, "maxmemory", (size_t)call->config.maxmemory);
    text(report, "maxmemory_policy", call->config.policy->name);
    output_printf(report->out, "mem_fragmentation_ratio:%.2f\r\n", (double)resident / (double)used);
    number(report, "mem_program", program);
    number(report, "mem_entries", store->entry_bytes);
    number(report, "mem_entry_holes", store->hole_bytes);
    number(report, "mem_index", store->index_bytes);
    number(report, "mem_heap", store->heap_bytes);
    number(report, "mem_clients_normal", atomic_load(&call->server->budget.used));
    number(report, "mem_clients_limit", config_client_budget(&call->config));
}

static void write_persistence(const struct report *report)
{
    number(report, "loading", 0);
    number(report, "rdb_bgsave_in_progress", 0);
    number(report, "aof_enabled", 0);
    number(report, "aof_rewrite_in_progress", 0);
}

static void write_stats(const struct report *report)
{
    struct server *server = report->call->server;
    struct counter_totals totals = server_totals(server);

#define WRITE(name, help) number(report, #name, totals.name);
    SERVER_COUNTERS(WRITE)
#undef WRITE
#define WRITE(name, help) number(report, #name, report->store.counters.name);
    STORE_COUNTERS(WRITE)
#undef WRITE
    number(report, "instantaneous_ops_per_sec", atomic_load(&server->ops_per_second));
}

static void write_replication(const struct report *report)
{
    text(report, "role", "master");
    number(report, "connected_slaves", 0);
}

static void write_cpu(const struct report *report)
{
    struct rusage usage;

    getrusage(RUSAGE_SELF, &usage);
    seconds(report, "used_cpu_sys", usage.ru_stime);
    seconds(report, "used_cpu_user", usage.ru_utime);
}

static void write_commandstats(const struct report *report)
{
    const struct registry *registry = report->call->registry;
    uint64_t usage[USAGE_FIELDS];

    for (size_t id = 0; id < registry->id_count; id++) {
        server_usage(report->call->server, id, usage);
        if (usage[USAGE_CALLS] || usage[USAGE_REJECTED])
            output_printf(report->out,
                          "cmdstat_%s:calls=%" PRIu64 ",usec=%" PRIu64 ",usec_per_call=%.2f,"
                          "rejected_calls=%" PRIu64 ",failed_calls=%" PRIu64 "\r\n",
                          registry->by_id[id]->name, usage[USAGE_CALLS], usage[USAGE_NSEC] / 1000,
                          (double)usage[USAGE_NSEC] / 1000 / (double)MAX(usage[USAGE_CALLS], 1),
                          usage[USAGE_REJECTED], usage[USAGE_FAILED]);
    }
}

static void write_cluster(const struct report *report)
{
    number(report, "cluster_enabled", 0);
}

static void write_keyspace(const struct report *report)
{
    for (size_t db = 0; db < STORE_DATABASES; db++) {
        const struct store_db_stats *stats = &report->store.dbs[db];

        if (stats->keys)
            output_printf(report->out,
                          "db%zu:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=%" PRId64 "\r\n", db,
                          stats->keys, stats->expiring, stats->mean_ttl);
    }
}

static const struct section {
    const char *title;
    void (*write)(const struct report *report);
} sections[] = {
    {"Server", write_server},
    {"Clients", write_clients},
    {"Memory", write_memory},
    {"Persistence", write_persistence},
    {"Stats", write_stats},
    {"Replication", write_replication},
    {"CPU", write_cpu},
    {"Commandstats", write_commandstats},
    {"Cluster", write_cluster},
    {"Keyspace", write_keyspace},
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
    struct report report = {.call = call, .out = call->out};

    store_stats(call->store, &report.store);
    for (const struct section *section = sections; section->title; section++) {
        if (!is_asked_for(call, section))
            continue;
        output_printf(call->out, "%s# %s\r\n", call->out->len > call->reply_start ? "\r\n" : "",
                      section->title);
        section->write(&report);
    }
    reply_wrap_text(call->out, call->reply_start);
}

const struct command info_commands[] = {
    {"info", run_info, -1, ALL_SHARDS, .usage = "[section ...]",
     .summary = "Get the server's state and counters"},
    {0},
};
