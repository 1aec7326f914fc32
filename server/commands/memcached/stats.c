/* The stats command: the server's counters and settings, under memcached's names. */
#include <event2/event.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "protocol/memcached/key_dump.h"
#include "protocol/number.h"
#include "server/commands/memcached/handler.h"
#include "server/state/server.h"
#include "server/version.h"

static void text(struct mc_call *mc, const char *name, const char *value)
{
    mc->request->format.encoder->statistic(mc->call->out, mc->request, name, value);
}

static void number(struct mc_call *mc, const char *name, uint64_t value)
{
    char digits[MAX_INT_TEXT + 1] = {0};

    format_uint(digits, value);
    text(mc, name, digits);
}

static void seconds(struct mc_call *mc, const char *name, struct timeval time)
{
    char digits[2 * MAX_INT_TEXT + 2];

    snprintf(digits, sizeof digits, "%ld.%06ld", (long)time.tv_sec, (long)time.tv_usec);
    text(mc, name, digits);
}

static void report_process(struct mc_call *mc)
{
    const struct call *call = mc->call;
    struct rusage usage;

    getrusage(RUSAGE_SELF, &usage);
    number(mc, "pid", (uint64_t)getpid());
    number(mc, "uptime", (uint64_t)(call->now - call_server(call)->started_at) / 1000);
    number(mc, "time", (uint64_t)call_time_to_unix(call, call->now) / 1000);
    text(mc, "version", MEMCACHED_VERSION);
    text(mc, "plrud_version", PLRUD_VERSION);
    text(mc, "libevent", event_get_version());
    number(mc, "pointer_size", 8 * sizeof(void *));
    seconds(mc, "rusage_user", usage.ru_utime);
    seconds(mc, "rusage_system", usage.ru_stime);
    number(mc, "threads", call_server(call)->worker_count);
}

static void report_traffic(struct mc_call *mc)
{
    struct counter_totals totals = server_totals(call_server(mc->call));
    uint64_t max_connections = (uint64_t)call_config(mc->call)->maxclients;
    uint64_t connections = atomic_load(&call_server(mc->call)->clients.count);
    uint64_t hits = totals.keyspace_hits - totals.gat_hits + totals.placeholders;
    uint64_t misses = totals.keyspace_misses - totals.gat_misses - totals.placeholders;

    number(mc, "max_connections", max_connections);
    number(mc, "curr_connections", connections);
    number(mc, "connection_structures", connections);
    number(mc, "accepting_conns", connections < max_connections);
    number(mc, "total_connections", totals.total_connections_received);
    number(mc, "rejected_connections", totals.rejected_connections);
    number(mc, "bytes_read", totals.total_net_input_bytes);
    number(mc, "bytes_written", totals.total_net_output_bytes);
    number(mc, "cmd_get", hits + misses);
    number(mc, "get_hits", hits);
    number(mc, "get_misses", misses);
    number(mc, "cmd_touch", totals.touch_hits + totals.touch_misses);
#define REPORT(name, help) number(mc, #name, totals.name);
    MEMCACHED_COUNTERS(REPORT)
#undef REPORT
}

static void report_store(struct mc_call *mc, const struct store_stats *stats)
{
    number(mc, "limit_maxbytes", (uint64_t)call_config(mc->call)->maxmemory);
    number(mc, "bytes", stats->entry_bytes - stats->hole_bytes);
    number(mc, "hash_bytes", stats->index_bytes);
    number(mc, "curr_items", stats->dbs[0].keys);
    number(mc, "total_items", stats->counters.created_keys);
    number(mc, "evictions", stats->counters.evicted_keys);
    number(mc, "reclaimed", stats->counters.expired_keys);
}

static void class_number(struct mc_call *mc, const char *name, uint64_t value)
{
    char full_name[32];

    snprintf(full_name, sizeof full_name, "items:%d:%s", MC_SLAB_CLASS, name);
    number(mc, full_name, value);
}

/* Tools read this to learn which slab classes to dump. */
static void report_items(struct mc_call *mc, const struct store_stats *stats)
{
    if (!stats->dbs[0].keys)
        return;
    class_number(mc, "number", stats->dbs[0].keys);
    class_number(mc, "mem_requested", stats->entry_bytes - stats->hole_bytes);
    class_number(mc, "evicted", stats->counters.evicted_keys);
    class_number(mc, "reclaimed", stats->counters.expired_keys);
}

static void report_slabs(struct mc_call *mc, const struct store_stats *stats)
{
    number(mc, "active_slabs", stats->dbs[0].keys > 0);
    number(mc, "total_malloced", stats->entry_bytes);
}

static void report_settings(struct mc_call *mc)
{
    const struct config *config = call_config(mc->call);

    number(mc, "maxbytes", (uint64_t)config->maxmemory);
    number(mc, "maxconns", (uint64_t)config->maxclients);
    number(mc, "tcpport", (uint64_t)config->memcached_port);
    number(mc, "udpport", 0);
    text(mc, "evictions", config->policy->scope == EVICT_NONE ? "off" : "on");
    number(mc, "num_threads", call_server(mc->call)->worker_count);
    text(mc, "cas_enabled", "yes");
    number(mc, "item_size_max", config_max_value(config));
}

enum mc_status mc_stats(struct mc_call *mc)
{
    struct slice group = mc->request->value;
    struct store_stats stats;

    store_stats(mc->call->store, &stats);
    if (!group.len) {
        report_process(mc);
        report_traffic(mc);
        report_store(mc, &stats);
    } else if (slice_is(group, "items")) {
        report_items(mc, &stats);
    } else if (slice_is(group, "slabs")) {
        report_slabs(mc, &stats);
    } else if (slice_is(group, "settings")) {
        report_settings(mc);
    } else if (slice_is(group, "reset")) {
        server_reset_counters(call_server(mc->call));
        store_reset_counters(mc->call->store);
    } else if (!slice_is(group, "sizes")) {
        return MC_UNKNOWN;
    }
    return MC_OK;
}
