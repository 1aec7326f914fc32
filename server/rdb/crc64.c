#include "server/rdb/crc64.h"

#include <endian.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "store/util/macros.h"

#define REFLECTED_POLYNOMIAL 0x95ac9329ac4bc9b5
#define WORD_BYTES 8
#define MIN_FOLDED 64 /* bytes */

/* tables[n][byte] is the CRC of that byte followed by n zeros, so that a word takes one step. */
static uint64_t tables[WORD_BYTES][UINT8_MAX + 1];
static atomic_bool has_tables;

static void fill_tables(void)
{
    for (unsigned byte = 0; byte <= UINT8_MAX; byte++) {
        uint64_t crc = byte;

        for (unsigned zeros = 0; zeros < WORD_BYTES; zeros++) {
            for (unsigned bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? REFLECTED_POLYNOMIAL : 0);
            tables[zeros][byte] = crc;
        }
    }
    atomic_store(&has_tables, true);
}

static uint64_t crc_by_tables(uint64_t crc, const uint8_t *at, size_t len)
{
    for (; len >= WORD_BYTES; len -= WORD_BYTES, at += WORD_BYTES) {
        uint64_t word;

        memcpy(&word, at, sizeof word);
        word = le64toh(word) ^ crc;
        crc = 0;
#pragma GCC unroll 8
        for (unsigned i = 0; i < WORD_BYTES; i++)
            crc ^= tables[WORD_BYTES - 1 - i][(uint8_t)(word >> 8 * i)];
    }
    while (len--)
        crc = tables[0][(uint8_t)(crc ^ *at++)] ^ crc >> 8;
    return crc;
}

#ifdef __x86_64__
/* The bytes are a polynomial. Each step multiplies what it has by x^128, modulo the CRC's own, and
 * adds the next 16 bytes. That leaves 16 bytes with the CRC of them all. The constants are the
 * remainders of x^191 and x^127, since a product of reflected numbers gains another x. */
__attribute__((target("pclmul"))) static uint64_t crc_by_folding(uint64_t crc, const uint8_t *at,
                                                                 size_t len)
{
    const __m128i powers = _mm_set_epi64x((int64_t)0x381d0015c96f4444, (int64_t)0xd9d7be7d505da32c);
    __m128i sum = _mm_loadu_si128((const void *)at) ^ _mm_cvtsi64_si128((int64_t)crc);
    size_t done = sizeof sum;

    for (; len - done >= sizeof sum; done += sizeof sum)
        sum = _mm_clmulepi64_si128(sum, powers, 0x00) ^ _mm_clmulepi64_si128(sum, powers, 0x11) ^
              _mm_loadu_si128((const void *)(at + done));

    uint8_t folded[sizeof sum];

    _mm_storeu_si128((void *)folded, sum);
    return crc_by_tables(crc_by_tables(0, folded, sizeof folded), at + done, len - done);
}
#endif

uint64_t crc64(uint64_t crc, const void *bytes, size_t len)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    if (UNLIKELY(!atomic_load(&has_tables)))
        pthread_once(&once, fill_tables);
#ifdef __x86_64__
    if (len >= MIN_FOLDED && __builtin_cpu_supports("pclmul"))
        return crc_by_folding(crc, bytes, len);
#endif
    return crc_by_tables(crc, bytes, len);
}
