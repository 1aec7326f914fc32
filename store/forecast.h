/* What more memory, or less, would buy. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FORECAST_SIZES 5

/* Each size as a percentage of the present one. */
static inline unsigned forecast_percent(size_t size)
{
    return 25U << size;
}

struct store_forecast {
    bool is_ready; /* false while there are too few samples for `hit_ratios` */
    double hit_ratios[FORECAST_SIZES];
    uint64_t sampled_reads, sampled_keys;
    double sampling_rate;
    size_t bytes;
};

struct store;

/* What the hit ratio of recent store_get() calls would be at other sizes. All zeros if the store
 * was opened without it. Needs no lock. */
struct store_forecast store_forecast(struct store *store);
