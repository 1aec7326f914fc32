/* One figure, and its spelling for INFO and for Prometheus. */
#pragma once

#include "protocol/output.h"
#include "server/core/server.h"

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

enum metric_flag {
    COUNTER = 1 << 0, /* otherwise a gauge */
    FRACTION = 1 << 1,
    HUMAN = 1 << 2, /* a size that INFO gives again, for people */
};

struct metric {
    const char *field;  /* in INFO, or NULL */
    const char *series; /* for Prometheus, with any labels but without "plrud_"; or NULL */
    double value;
    unsigned flags;
    const char *help; /* NULL if the series belongs to the same family as the one before */
};

void metric_write(const struct metrics_context *context, const struct metric *metric);
