/* Random numbers that a failed run can replay: set PLRUD_TEST_SEED to the seed that it printed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct random {
    uint64_t state;
};

/* The seed is fixed unless PLRUD_TEST_SEED gives another. */
struct random random_seeded(void);

uint64_t random_next(struct random *random);
size_t random_below(struct random *random, size_t bound);
bool random_one_in(struct random *random, size_t odds);
void random_fill(struct random *random, void *bytes, size_t size);
/* Bytes that do not compress, and hold no NUL, white space, quote, backslash or percent sign. */
void random_noise(struct random *random, char *bytes, size_t size);
