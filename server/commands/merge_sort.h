/* A stable sort of item numbers. qsort() cannot be used: it allocates outside maxmemory. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "store/util/macros.h"

/* True if item `a` must come before item `b`. */
typedef bool precedes_fn(const void *context, uint32_t a, uint32_t b);

/* The array must have room for a second copy of its numbers. */
static inline size_t merge_sort_bytes(size_t count)
{
    return 2 * count * sizeof(uint32_t);
}

static inline void merge_sort(uint32_t *numbers, size_t count, precedes_fn *precedes,
                              const void *context)
{
    uint32_t *from = numbers, *to = numbers + count;

    for (size_t width = 1; width < count; width *= 2) {
        for (size_t out = 0; out < count;) {
            size_t left = out, middle = MIN(left + width, count);
            size_t right = middle, end = MIN(right + width, count);

            while (out < end) {
                bool takes_right =
                    left == middle || (right < end && precedes(context, from[right], from[left]));

                to[out++] = from[takes_right ? right++ : left++];
            }
        }

        uint32_t *merged = to;

        to = from;
        from = merged;
    }
    memmove(numbers, from, count * sizeof *numbers);
}
