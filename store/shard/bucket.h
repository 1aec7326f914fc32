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

#ifdef __SSE2__
#include <emmintrin.h>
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
#ifdef __SSE2__
    __m128i equal =
        _mm_cmpeq_epi8(_mm_load_si128((const __m128i *)bucket), _mm_set1_epi8((char)tag));

    return (unsigned)_mm_movemask_epi8(equal) & BUCKET_ALL;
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
