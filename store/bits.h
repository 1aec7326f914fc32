/* Small arithmetic that the language lacks. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

#define CACHE_LINE 64
#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

/* For the few functions that every request runs: inlines all that they call. */
#define HOT_PATH __attribute__((flatten))
/* These keep a function out of those. */
#define OUT_OF_LINE __attribute__((noinline))
#define RARE __attribute__((cold, noinline))

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* Unlike the system's, these evaluate each argument once, so it may be a call or an atomic. */
#undef MIN
#undef MAX
#define MIN(a, b) EXTREME((a), <, (b), __COUNTER__)
#define MAX(a, b) EXTREME((a), >, (b), __COUNTER__)
#define EXTREME(a, beats, b, id) EXTREME_AS(a, beats, b, id)
#define EXTREME_AS(a, beats, b, id)                                \
    __extension__({                                                \
        __typeof__((a) + (b)) first_##id = (a), second_##id = (b); \
        first_##id beats second_##id ? first_##id : second_##id;   \
    })
#define CLAMP(value, min, max) MAX(min, MIN(value, max))
#define BIT(n) ((uint64_t)1 << (n))

/* Runs the next statement with `bit` as the number of each set bit of `mask`, lowest first. */
#define FOR_EACH_BIT(bit, mask)                                                                  \
    for (uint64_t bit##_rest = (mask), (bit); bit##_rest && ((bit) = lowest_bit(bit##_rest), 1); \
         bit##_rest &= bit##_rest - 1)

static inline unsigned lowest_bit(uint64_t mask)
{
    return (unsigned)__builtin_ctzll(mask);
}

/* The builtin is a library call unless the build targets a CPU that has the instruction. */
static inline unsigned count_bits(uint64_t mask)
{
    mask -= (mask >> 1) & 0x5555555555555555;
    mask = (mask & 0x3333333333333333) + ((mask >> 2) & 0x3333333333333333);
    return (unsigned)((((mask + (mask >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101) >> 56);
}

/* GCC deletes a function that does nothing but prefetch, unless it seems to have an effect. */
static inline void prefetch(const void *address)
{
    __builtin_prefetch(address);
    __asm__ volatile("");
}

static inline size_t round_up(size_t value, size_t unit)
{
    return (value + unit - 1) / unit * unit;
}

/* SplitMix64: fast, and sound for any starting state. */
static inline uint64_t next_random(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15;

    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}
