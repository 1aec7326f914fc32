/* A bucket: one cache line of the index. The tags resolve most misses without touching an entry.
 *
 *     | 12 tags | overflow | 12 references |
 *     0         12         16              64
 *
 * An entry whose home bucket is full goes in the next bucket with a free slot, and is counted in
 * each bucket that it passes. There are eight counters, chosen by tag, so a search seldom probes
 * further because of other keys' overflow. Removal decrements the counters, so there are no
 * tombstones. */
#pragma once

#if defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__AARCH64EL__) && defined(__ARM_NEON)
#include <arm_neon.h>
#endif

#include "store/memory/slab.h"

#define BUCKET_SLOTS 12
#define BUCKET_ALL ((1U << BUCKET_SLOTS) - 1)
#define OVERFLOW_SATURATED 15U

struct bucket {
    alignas(CACHE_LINE) uint8_t tags[BUCKET_SLOTS];
    uint32_t overflow;
    ref_t refs[BUCKET_SLOTS];
};

_Static_assert(sizeof(struct bucket) == CACHE_LINE, "a bucket fills one cache line");

static inline unsigned bucket_match_portably(const struct bucket *bucket, uint8_t tag)
{
    unsigned matches = 0;

    for (unsigned i = 0; i < BUCKET_SLOTS; i++)
        matches |= (unsigned)(bucket->tags[i] == tag) << i;
    return matches;
}

/* A bit for each slot that has this tag. */
static inline unsigned bucket_match(const struct bucket *bucket, uint8_t tag)
{
#if defined(__SSE2__)
    /* With _mm_set1_epi8(), GCC may store the tag as a byte and load it as a word, which stalls. */
    __m128i tags = _mm_set1_epi32((int)(tag * 0x01010101U));
    __m128i equal = _mm_cmpeq_epi8(_mm_load_si128((const __m128i *)bucket), tags);

    return (unsigned)_mm_movemask_epi8(equal) & BUCKET_ALL;
#elif defined(__AARCH64EL__) && defined(__ARM_NEON)
    /* NEON has no movemask. Each matching lane keeps its own bit instead; interleaving the halves
     * puts slots 8 to 11 in the high bytes of 16-bit lanes, whose sum is then the mask. */
    const uint8x16_t slot_bits = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8};
    uint8x16_t bits =
        vandq_u8(vceqq_u8(vld1q_u8((const uint8_t *)bucket), vdupq_n_u8(tag)), slot_bits);

    return vaddvq_u16(vreinterpretq_u16_u8(vzip1q_u8(bits, vextq_u8(bits, bits, 8))));
#else
    return bucket_match_portably(bucket, tag);
#endif
}

static inline unsigned bucket_free(const struct bucket *bucket)
{
    return bucket_match(bucket, 0);
}

static inline unsigned bucket_used(const struct bucket *bucket)
{
    return bucket_free(bucket) ^ BUCKET_ALL;
}

static inline unsigned bucket_overflow(const struct bucket *bucket, uint8_t tag)
{
    return bucket->overflow >> (tag % 8 * 4) & OVERFLOW_SATURATED;
}

/* Adjusts an overflow counter. A counter that saturates stays saturated until the segment is
 * rebuilt, since its true value is lost. */
static inline void bucket_count_overflow(struct bucket *bucket, uint8_t tag, int change)
{
    if (bucket_overflow(bucket, tag) != OVERFLOW_SATURATED)
        bucket->overflow += (uint32_t)change << (tag % 8 * 4);
}
