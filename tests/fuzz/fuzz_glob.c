/* The input is a pattern, a newline and a text. The oracle is a dynamic-programming matcher. */
#include <stdlib.h>

#include "protocol/glob.h"
#include "tests/fuzz/support/fuzz.h"

#define MAX_TEXT 256

static int take(struct slice *pattern)
{
    int first = (signed char)*pattern->data; /* NOLINT(bugprone-signed-char-misuse,cert-str34-c) */

    *pattern = slice_from(*pattern, 1);
    return first;
}

static void take_set(struct slice *pattern, bool accepts[static 256])
{
    bool negated = pattern->len && *pattern->data == '^' && take(pattern);

    memset(accepts, negated, 256);
    for (int from, to; pattern->len && (from = to = take(pattern)) != ']';) {
        if (from == '\\' && pattern->len) {
            from = to = take(pattern);
        } else if (pattern->len >= 2 && *pattern->data == '-') {
            take(pattern);
            to = take(pattern);
        }
        for (int c = MIN(from, to); c <= MAX(from, to); c++)
            accepts[(unsigned char)c] = !negated;
    }
}

static bool should_match(struct slice pattern, struct slice text)
{
    bool reached[MAX_TEXT + 1] = {true}; /* the pattern so far matches this many bytes */

    if (!text.len && pattern.len > 1)
        return false;
    while (pattern.len) {
        int first = take(&pattern);
        bool accepts[256];

        if (first == '*') {
            for (size_t at = 0; at < text.len; at++)
                reached[at + 1] |= reached[at];
            continue;
        }
        memset(accepts, first == '?', sizeof accepts);
        if (first == '[')
            take_set(&pattern, accepts);
        else
            accepts[(unsigned char)(first == '\\' && pattern.len ? take(&pattern) : first)] = true;
        for (size_t at = text.len; at; at--)
            reached[at] = reached[at - 1] && accepts[(unsigned char)text.data[at - 1]];
        reached[0] = false;
    }
    return reached[text.len];
}

void fuzz(struct slice input)
{
    struct glob glob;

    input = stretch(input);

    struct slice pattern = exact_copy(take_until(&input, '\n'));
    struct slice text = exact_copy((struct slice){input.data, MIN(input.len, MAX_TEXT)});

    if (glob_compile(&glob, pattern))
        INVARIANT(glob_matches(&glob, text) == should_match(pattern, text));
    else
        INVARIANT(pattern.len > MAX_GLOB);
    free((void *)pattern.data);
    free((void *)text.data);
}
