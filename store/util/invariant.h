/* Assertions that stay on in production. Never use one on what a client can send. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "store/util/macros.h"

#define INVARIANT(condition) \
    (LIKELY(condition) ? (void)0 : invariant_failed(#condition, __FILE__, __LINE__))

__attribute__((cold)) static inline _Noreturn void invariant_failed(const char *condition,
                                                                    const char *file, int line)
{
    fprintf(stderr, "plrud: bug: %s:%d: expected %s\n", file, line, condition);
    abort();
}
