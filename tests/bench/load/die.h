#pragma once

#include <err.h>
#include <stdlib.h>

/* A figure from a run that went wrong is worse than none, so every failure ends the program. */
#define die(...) errx(EXIT_FAILURE, __VA_ARGS__)
#define die_of_errno(what) err(EXIT_FAILURE, "%s", what)

static inline void *zeroed_or_die(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (!memory)
        die("out of memory");
    return memory;
}
