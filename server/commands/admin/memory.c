/* MEMORY: the memory that one key takes, and that the whole server takes. */
#include <stdio.h>

#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/metrics/metrics.h"

static bool samples_option_or_error(struct call *call)
{
    int64_t samples;

    for (size_t at = 3; at < call->argc; at += 2) {
        if (!slice_is(call->argv[at], "samples") || at + 1 == call->argc)
            return call_error(call, SYNTAX_ERROR);
        if (!int_or_error(call, call->argv[at + 1], &samples))
            return false;
        if (samples < 0)
            return call_error(call, SYNTAX_ERROR);
    }
    return true;
}

static void run_usage(struct call *call)
{
    struct store_key key = call_key(call, 2);
    struct store_item item;

    if (!samples_option_or_error(call))
        return;
    if (store_peek(call->store, &key, &item))
        reply_int(call->out, (int64_t)store_footprint(call->store, &item));
    else
        reply_null(call->out);
}

/* A map whose size is known only at its end. */
struct fields {
    struct output *out;
    size_t count;
};

static void add_name(struct fields *fields, const char *name)
{
    reply_string(fields->out, name);
    fields->count++;
}

static void add_int(struct fields *fields, const char *name, size_t value)
{
    add_name(fields, name);
    reply_int(fields->out, (int64_t)value);
}

static void add_ratio(struct fields *fields, const char *name, size_t part, size_t whole)
{
    add_name(fields, name);
    reply_double(fields->out, (double)part / (double)MAX(whole, 1));
}

/* Resident memory can be less than what is counted as used, so the difference may be negative. */
static void add_excess(struct fields *fields, const char *ratio_name, const char *bytes_name,
                       size_t bytes, size_t base)
{
    add_ratio(fields, ratio_name, bytes, base);
    add_name(fields, bytes_name);
    reply_int(fields->out, (int64_t)bytes - (int64_t)base);
}

/* The index is not measured by database, so each gets a part in proportion to its keys. */
static void add_databases(struct fields *fields, const struct store_stats *stats, uint64_t keys)
{
    for (size_t db = 0; db < STORE_DATABASES; db++) {
        struct fields inner = {.out = fields->out};
        char name[sizeof "db.99"];

        if (!stats->dbs[db].keys)
            continue;
        snprintf(name, sizeof name, "db.%zu", db);
        add_name(fields, name);
        reply_map(fields->out, 3);
        add_int(&inner, "overhead.hashtable.main",
                (size_t)((double)stats->index_bytes * (double)stats->dbs[db].keys / (double)keys));
        add_int(&inner, "overhead.hashtable.expires", 0);
        add_int(&inner, "overhead.hashtable.slot-to-keys", 0);
    }
}

/* Has Redis's fields in Redis's order. Those of features that plrud lacks are 0. */
static void run_stats(struct call *call)
{
    struct server *server = call_server(call);
    struct fields fields = {.out = call->out};
    struct store_stats stats;

    if (!call_had_shards(call, store_stats(call->store, &stats)))
        return;

    struct memory_use memory = metrics_memory_use(server, &stats);
    size_t in_store = memory.used - server->program_bytes;
    uint64_t keys = metrics_key_count(&stats);

    add_int(&fields, "peak.allocated", memory.peak);
    add_int(&fields, "total.allocated", memory.used);
    add_int(&fields, "startup.allocated", server->program_bytes);
    add_int(&fields, "replication.backlog", 0);
    add_int(&fields, "clients.slaves", 0);
    add_int(&fields, "clients.normal", server_client_bytes(server));
    add_int(&fields, "cluster.links", 0);
    add_int(&fields, "aof.buffer", 0);
    add_int(&fields, "lua.caches", server_lua_bytes(server));
    add_int(&fields, "functions.caches", 0);
    add_databases(&fields, &stats, keys);
    add_int(&fields, "overhead.total", memory.used - memory.dataset);
    add_int(&fields, "keys.count", keys);
    add_int(&fields, "keys.bytes-per-key", keys ? in_store / keys : 0);
    add_int(&fields, "dataset.bytes", memory.dataset);
    add_ratio(&fields, "dataset.percentage", 100 * memory.dataset, in_store);
    add_ratio(&fields, "peak.percentage", 100 * memory.used, memory.peak);
    add_int(&fields, "allocator.allocated", memory.used - stats.hole_bytes);
    add_int(&fields, "allocator.active", memory.used);
    add_int(&fields, "allocator.resident", memory.resident);
    add_excess(&fields, "allocator-fragmentation.ratio", "allocator-fragmentation.bytes",
               memory.used, memory.used - stats.hole_bytes);
    add_excess(&fields, "allocator-rss.ratio", "allocator-rss.bytes", memory.resident, memory.used);
    add_excess(&fields, "rss-overhead.ratio", "rss-overhead.bytes", memory.resident,
               memory.resident);
    add_excess(&fields, "fragmentation", "fragmentation.bytes", memory.resident, memory.used);
    reply_wrap_map(call->out, call->reply_start, fields.count);
}

static const struct command subcommands[] = {
    {"memory|usage", run_usage, -3, READS, SECOND_KEY, .usage = "key [SAMPLES count]",
     .summary = "Get the bytes that a key takes"},
    {"memory|stats", run_stats, 2, ALL_SHARDS | EACH_SHARD | NO_LOADING,
     .summary = "Get the server's memory, by use"},
    HELP_OF("memory"),
    {0},
};

const struct command memory_commands[] = {
    {"memory", .arity = -2, .summary = "Look at memory", .subcommands = subcommands},
    {0},
};
