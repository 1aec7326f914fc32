#include "tests/unit/support/unit.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/util/invariant.h"

#define MAX_TESTS 64
#define HANG_TIMEOUT_SECONDS 300 /* only turns a hang into a failure */

static struct CMUnitTest tests[MAX_TESTS];
static int lines[MAX_TESTS];
static size_t test_count;
static uint64_t seed = 1, random_state;

static int reseed(void **state)
{
    (void)state;
    random_state = seed;
    alarm(HANG_TIMEOUT_SECONDS);
    return 0;
}

/* Keeps the tests sorted by line, because link-time optimisation reorders constructors. */
void unit_register(const char *name, CMUnitTestFunction run, int line)
{
    size_t at = test_count++;

    INVARIANT(at < MAX_TESTS);
    for (; at && lines[at - 1] > line; at--) {
        tests[at] = tests[at - 1];
        lines[at] = lines[at - 1];
    }
    tests[at] = (struct CMUnitTest){.name = name, .test_func = run, .setup_func = reseed};
    lines[at] = line;
}

uint64_t random_bits(void)
{
    return next_random(&random_state);
}

size_t random_below(size_t bound)
{
    return random_bits() % bound;
}

int main(void)
{
    const char *chosen = getenv("PLRUD_TEST_SEED"), *filter = getenv("PLRUD_TEST_FILTER");

    if (chosen)
        seed = strtoull(chosen, NULL, 0);
    if (filter)
        cmocka_set_test_filter(filter);
    printf("PLRUD_TEST_SEED=%" PRIu64 "\n", seed);
    return _cmocka_run_group_tests("unit", tests, test_count, NULL, NULL) != 0;
}
