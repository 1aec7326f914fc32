/* Finding the name that a mistyped one was meant to be. */
#pragma once

#include "protocol/slice.h"

#define MAX_NAME_BYTES 48

struct guess {
    struct slice typed;
    const char *best; /* NULL while no name has come near */
    size_t distance;
};

void guess_try(struct guess *guess, const char *name);
void guess_among_options(struct guess *guess);
