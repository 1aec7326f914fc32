#include "tests/bench/load/histogram.h"

enum { STEPS = 1 << HISTOGRAM_STEP_BITS };

/* A bucket number is a tiny floating-point number: an exponent, then the value's leading bits. */
static unsigned bucket_of(uint64_t value)
{
    unsigned shift = (unsigned)(63 - __builtin_clzll(value | STEPS)) - HISTOGRAM_STEP_BITS;
    return shift * STEPS + (unsigned)(value >> shift);
}

static uint64_t min_value_in(unsigned bucket)
{
    unsigned shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return (uint64_t)(bucket - shift * STEPS) << shift;
}

void histogram_add(struct histogram *histogram, uint64_t value)
{
    histogram->counts[bucket_of(value)]++;
    histogram->total++;
    if (value > histogram->largest)
        histogram->largest = value;
}

uint64_t histogram_percentile(const struct histogram *histogram, double percent)
{
    double wanted = (double)histogram->total * percent / 100;
    unsigned bucket = 0;

    for (uint64_t seen = histogram->counts[0]; (double)seen < wanted;)
        seen += histogram->counts[++bucket];
    return min_value_in(bucket);
}
