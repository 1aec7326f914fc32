/* Durations in buckets that widen with their value: any percentile to within 1%. */
#pragma once

#include <stdint.h>

enum { HISTOGRAM_STEP_BITS = 7 };

struct histogram {
    uint64_t total, largest;
    uint64_t counts[64 << HISTOGRAM_STEP_BITS];
};

void histogram_add(struct histogram *histogram, uint64_t value);
uint64_t histogram_percentile(const struct histogram *histogram, double percent);
