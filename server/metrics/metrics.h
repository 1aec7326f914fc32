/* The figures that INFO and /metrics share. Each is one row in metrics.c. */
#pragma once

#include "protocol/output.h"
#include "server/state/server.h"

enum metrics_format { AS_INFO, AS_PROMETHEUS };

/* What the figures are taken from, and where they are written. */
struct metrics_context {
    enum metrics_format format;
    struct output *out;
    struct server *server;
    const struct config *config;
    const struct store_stats *store;
    msec_t now;
};

/* The memory of the whole process, in bytes. */
struct memory_use {
    size_t used, dataset, resident, peak;
};

struct memory_use metrics_memory_use(const struct server *server, const struct store_stats *store);
/* The keys of all databases. */
uint64_t metrics_key_count(const struct store_stats *store);

/* One function for each section of INFO. They take no shard lock: the caller gathers `store`
 * beforehand. If the output cannot grow, `out->failed` is set. */
void metrics_of_server(const struct metrics_context *context);
void metrics_of_clients(const struct metrics_context *context);
void metrics_of_memory(const struct metrics_context *context);
void metrics_of_compression(const struct metrics_context *context);
void metrics_of_stats(const struct metrics_context *context);
void metrics_of_cpu(const struct metrics_context *context);
void metrics_of_sizing(const struct metrics_context *context);
void metrics_of_keyspace(const struct metrics_context *context);

/* Writes every section, and the histogram of latency, for Prometheus. */
void metrics_of_all(const struct metrics_context *context);
