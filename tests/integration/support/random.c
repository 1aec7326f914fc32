#include "tests/integration/support/random.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct random random_seeded(void)
{
    static bool announced;
    const char *chosen = getenv("PLRUD_TEST_SEED");
    uint64_t seed = chosen ? strtoull(chosen, NULL, 0) : 1;

    if (!announced)
        printf("PLRUD_TEST_SEED=%" PRIu64 "\n", seed);
    announced = true;
    return (struct random){seed};
}

/* SplitMix64, which is good from any seed. */
uint64_t random_next(struct random *random)
{
    uint64_t bits = random->state += 0x9e3779b97f4a7c15;

    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
}

size_t random_below(struct random *random, size_t bound)
{
    return random_next(random) % bound;
}

bool random_one_in(struct random *random, size_t odds)
{
    return random_below(random, odds) == 0;
}

void random_fill(struct random *random, void *bytes, size_t size)
{
    for (size_t done = 0; done < size; done += sizeof(uint64_t)) {
        uint64_t bits = random_next(random);

        memcpy((char *)bytes + done, &bits,
               size - done < sizeof(bits) ? size - done : sizeof(bits));
    }
}

void random_noise(struct random *random, char *bytes, size_t size)
{
    random_fill(random, bytes, size);
    for (size_t i = 0; i < size; i++) {
        while ((unsigned char)bytes[i] <= '\'' || bytes[i] == '\\')
            bytes[i] = (char)random_next(random);
    }
}
