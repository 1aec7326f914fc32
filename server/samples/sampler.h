/* Chooses which requests of one kind a worker samples.
 *
 * While they are few, every one is sampled. As they grow frequent the gap between samples doubles,
 * and each sample is weighted by the gap, so that sums of weights estimate numbers of requests.
 * Gaps are random, or a client that repeats a sequence would always be sampled at the same place.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define SAMPLER_PERIOD_MSEC 4000

/* All zeros is a sampler that takes every request. */
struct request_sampler {
    int16_t countdown;  /* requests to skip */
    uint16_t taken;     /* the samples that this period would have had at the present gap */
    uint32_t doublings; /* the mean gap is 1 << doublings */
};

/* Counts a request. If it returns true, call sampler_take() or sampler_put_off(). */
static inline bool sampler_is_due(struct request_sampler *sampler)
{
    return --sampler->countdown < 0;
}

/* Leaves the sample for the next request. */
static inline void sampler_put_off(struct request_sampler *sampler)
{
    sampler->countdown = 0;
}

/* Chooses the next gap, and returns the weight of this sample. */
unsigned sampler_take(struct request_sampler *sampler, uint64_t *random);
/* Narrows the gap if the `periods` since the last call had few samples. */
void sampler_end_period(struct request_sampler *sampler, uint64_t periods, uint64_t *random);
