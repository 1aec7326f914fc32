/* The figures that INFO and /metrics share. Each is one row in metrics.c. */
#pragma once

#include "server/observe/metric.h"

/* One for each section of INFO. */
void metrics_of_server(const struct metrics_context *context);
void metrics_of_clients(const struct metrics_context *context);
void metrics_of_memory(const struct metrics_context *context);
void metrics_of_stats(const struct metrics_context *context);
void metrics_of_cpu(const struct metrics_context *context);
void metrics_of_sizing(const struct metrics_context *context);
void metrics_of_keyspace(const struct metrics_context *context);

void metrics_of_all(const struct metrics_context *context);
