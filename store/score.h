/* Converts a sorted set's scores to and from "orders": unsigned integers that compare as the
 * doubles do. */
#pragma once

#include <stdint.h>
#include <string.h>

#define SCORE_SIGN ((uint64_t)1 << 63)

static inline uint64_t score_to_bits(double score)
{
    uint64_t bits;

    memcpy(&bits, &score, sizeof bits);
    return bits;
}

static inline double score_from_bits(uint64_t bits)
{
    double score;

    memcpy(&score, &bits, sizeof score);
    return score;
}

/* The score must not be NaN. 0.0 and -0.0 map to the same order. */
static inline uint64_t score_to_order(double score)
{
    uint64_t bits = score_to_bits(score);

    return bits > SCORE_SIGN ? ~bits : bits | SCORE_SIGN;
}

static inline double score_from_order(uint64_t order)
{
    return score_from_bits(order & SCORE_SIGN ? order ^ SCORE_SIGN : ~order);
}
