/* One figure, and its spelling for INFO and for Prometheus. */
#pragma once

#include "server/observe/metrics.h"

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

void metric_write(const struct survey *survey, const struct metric *metric);
