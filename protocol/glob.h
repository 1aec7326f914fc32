/* Redis's patterns: `*`, `?`, `[a-z]`, `[^abc]` and `\` to escape.
 *
 * A pattern becomes an automaton whose states are bits: bit n is set while the text so far matches
 * the first n elements. All are followed at once, so a match never backtracks, and takes time in
 * proportion to the text. */
#pragma once

#include <stdint.h>

#include "protocol/slice.h"

/* The most bytes that a pattern may have from its first special character on. */
#define MAX_GLOB 1000
#define GLOB_WORDS (MAX_GLOB / 64 + 1)

struct glob {
    struct slice prefix; /* the plain start of the pattern, which is borrowed */
    size_t elements, words;
    bool refuses_empty;
    uint64_t stars[GLOB_WORDS];        /* the states that any byte keeps */
    uint64_t enters[256 * GLOB_WORDS]; /* `words` for each byte: the states that it may enter */
};

/* False if the pattern is too long. */
bool glob_compile(struct glob *glob, struct slice pattern);
bool glob_matches(const struct glob *glob, struct slice text);
