#include "server/metrics/history.h"

#include <math.h>

#include "server/samples/samples.h"

static struct history_reading take_reading(struct server *server, const struct store_stats *store)
{
    struct counter_totals totals = server_totals(server);

    return (struct history_reading){
        .at = clock_now(&server->clock),
        .requests = totals.total_commands_processed,
        .errors = totals.total_error_replies,
        .oom_errors = totals.oom_errors,
        .rejected = totals.rejected_connections,
        .hits = totals.keyspace_hits,
        .misses = totals.keyspace_misses,
        .evictions = store->counters.evicted_keys,
        .latencies = samples_latencies(server->samples),
    };
}

/* A counter that has fallen was reset, and has counted from 0 since. */
static uint64_t increase(uint64_t from, uint64_t to)
{
    return to >= from ? to - from : to;
}

static void fill_values(float *values, const struct history_reading *from,
                        const struct history_reading *to)
{
    float seconds = (float)(to->at - from->at) / 1000;
    float hits = (float)increase(from->hits, to->hits);
    float reads = hits + (float)increase(from->misses, to->misses);
    struct latency_histogram recent = {0};

    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        recent.counts[i] = increase(from->latencies.counts[i], to->latencies.counts[i]);

    bool has_latency = latency_count(&recent) > 0;

    values[SERIES_REQUESTS] = (float)increase(from->requests, to->requests) / seconds;
    values[SERIES_ERRORS] = (float)increase(from->errors, to->errors) / seconds;
    values[SERIES_OOM_ERRORS] = (float)increase(from->oom_errors, to->oom_errors) / seconds;
    values[SERIES_REJECTED_CONNECTIONS] = (float)increase(from->rejected, to->rejected) / seconds;
    values[SERIES_HIT_RATIO] = reads > 0 ? hits / reads : NAN;
    values[SERIES_EVICTIONS] = (float)increase(from->evictions, to->evictions) / seconds;
    values[SERIES_MEDIAN_USEC] = has_latency ? (float)latency_quantile_usec(&recent, 0.5) : NAN;
    values[SERIES_P99_USEC] = has_latency ? (float)latency_quantile_usec(&recent, 0.99) : NAN;
}

/* Drops the points that are too old, and so many more that there is room for one. */
static void drop_old_points(struct history *history, uint32_t uptime)
{
    size_t old = history->count == HISTORY_POINTS;

    while (old < history->count && uptime - history->points[old].uptime > HISTORY_SECONDS)
        old++;
    history->count -= old;
    memmove(history->points, history->points + old, history->count * sizeof *history->points);
}

void history_update(struct history *history, struct server *server, const struct store_stats *store)
{
    uint32_t uptime = (uint32_t)((clock_now(&server->clock) - server->started_at + 500) / 1000);
    uint32_t last = history->count ? history->points[history->count - 1].uptime : 0;
    uint32_t step = last < HISTORY_FINE_SECONDS ? 1 : HISTORY_STEP_SECONDS;

    if (uptime < last + step)
        return;
    if (!history->count)
        history->last.at = server->started_at;
    drop_old_points(history, uptime);

    struct history_reading reading = take_reading(server, store);
    struct history_point *point = &history->points[history->count++];

    point->uptime = uptime;
    point->seconds = (float)(reading.at - history->last.at) / 1000;
    fill_values(point->values, &history->last, &reading);
    history->last = reading;
}

double history_total(const struct history *history, enum series series, uint32_t seconds)
{
    const struct history_point *end = history->points + history->count;
    double total = 0;

    for (const struct history_point *point = history->points; point < end; point++) {
        if (end[-1].uptime - point->uptime < seconds)
            total += (double)point->values[series] * point->seconds;
    }
    return total;
}
