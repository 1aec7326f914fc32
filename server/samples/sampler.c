#include "server/samples/sampler.h"

#include "store/util/bits.h"

#define MIN_PER_PERIOD 256
#define MAX_PER_PERIOD 1024
#define MAX_DOUBLINGS 12

static void choose_gap(struct request_sampler *sampler, uint64_t *random)
{
    sampler->countdown = (int16_t)(next_random(random) % ((2U << sampler->doublings) - 1));
}

unsigned sampler_take(struct request_sampler *sampler, uint64_t *random)
{
    unsigned weight = 1U << sampler->doublings;

    if (sampler->taken < MAX_PER_PERIOD) {
        sampler->taken++;
    } else if (sampler->doublings < MAX_DOUBLINGS) {
        sampler->doublings++;
        sampler->taken /= 2;
    }
    choose_gap(sampler, random);
    return weight;
}

void sampler_end_period(struct request_sampler *sampler, uint64_t periods, uint64_t *random)
{
    for (uint64_t taken = sampler->taken / periods; sampler->doublings && taken < MIN_PER_PERIOD;
         taken *= 2) {
        sampler->doublings--;
        choose_gap(sampler, random);
    }
    sampler->taken = 0;
}
