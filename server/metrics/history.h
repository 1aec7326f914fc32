/* The last hour of traffic, for the status page. Only the first worker's thread uses it. */
#pragma once

#include "server/samples/latencies.h"
#include "server/state/server.h"

#define HISTORY_SECONDS 3600
#define HISTORY_STEP_SECONDS 10
/* The first minute has a point for each second, so that a new server has something to plot. */
#define HISTORY_FINE_SECONDS 60
#define HISTORY_POINTS (HISTORY_SECONDS / HISTORY_STEP_SECONDS + HISTORY_FINE_SECONDS)

enum series {
    SERIES_REQUESTS,             /* per second */
    SERIES_ERRORS,               /* per second */
    SERIES_OOM_ERRORS,           /* per second */
    SERIES_REJECTED_CONNECTIONS, /* per second */
    SERIES_HIT_RATIO,
    SERIES_EVICTIONS, /* per second */
    SERIES_MEDIAN_USEC,
    SERIES_P99_USEC,
    SERIES_COUNT
};

/* What happened since the point before. A value is NAN if there was nothing to measure. */
struct history_point {
    uint32_t uptime; /* at its end */
    float seconds;   /* since the point before */
    float values[SERIES_COUNT];
};

struct history_reading {
    msec_t at;
    uint64_t requests, errors, oom_errors, rejected, hits, misses, evictions;
    struct latency_histogram latencies;
};

/* All zeros is an empty history. */
struct history {
    struct history_reading last;
    struct history_point points[HISTORY_POINTS]; /* oldest first */
    size_t count;
};

/* Call it every second, with the store's present figures. It adds a point if one is due. */
void history_update(struct history *history, struct server *server,
                    const struct store_stats *store);
/* The sum of a rate over the points that ended in the last `seconds`. */
double history_total(const struct history *history, enum series series, uint32_t seconds);
