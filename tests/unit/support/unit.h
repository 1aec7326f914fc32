/* All that a unit test includes. main() runs the tests in the order written, or those whose names
 * match the glob in PLRUD_TEST_FILTER. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#undef fail /* the server has a function of this name */

#include "store/util/bits.h"
#include "store/util/macros.h"

/* Each test registers itself in a constructor, so there is no list to keep up to date. */
#define TEST(name)                                                 \
    static void name(void **state);                                \
    __attribute__((constructor)) static void register_##name(void) \
    {                                                              \
        unit_register(#name, name, __LINE__);                      \
    }                                                              \
    static void name(__attribute__((unused)) void **state)

void unit_register(const char *name, CMUnitTestFunction run, int line);

/* For the main thread. Each test starts from the same seed, which PLRUD_TEST_SEED may give. */
uint64_t random_bits(void);
size_t random_below(size_t bound);
