#include "protocol/glob.h"

/* Bytes are signed here on every machine, as they are for Redis on x86. */
static bool in_range(signed char c, signed char from, signed char to)
{
    return from <= to ? from <= c && c <= to : to <= c && c <= from;
}

/* Matches a set whose '[' has been passed. One that is never closed ends with the pattern. */
static bool match_set(const char **pattern, const char *end, char c)
{
    const char *at = *pattern;
    bool negated = at < end && *at == '^', found = false;

    for (at += negated; at < end && *at != ']'; at++) {
        if (*at == '\\' && end - at >= 2) {
            found |= *++at == c;
        } else if (end - at >= 3 && at[1] == '-') {
            found |= in_range((signed char)c, (signed char)at[0], (signed char)at[2]);
            at += 2;
        } else {
            found |= *at == c;
        }
    }
    *pattern = at < end ? at + 1 : end;
    return found != negated;
}

/* Matches one byte against the next element of the pattern, and moves past that. */
static bool match_one(const char **pattern, const char *end, char c)
{
    char first = *(*pattern)++;

    if (first == '?')
        return true;
    if (first == '[')
        return match_set(pattern, end, c);
    if (first == '\\' && *pattern < end)
        first = *(*pattern)++;
    return first == c;
}

bool glob_matches(struct slice pattern, struct slice text)
{
    const char *at = pattern.data, *end = at + pattern.len;
    const char *after_star = NULL; /* only the last star ever needs to take more */
    size_t matched = 0, star_took = 0;

    /* In Redis a lone star matches the empty key, and two do not. */
    if (!text.len && pattern.len > 1)
        return false;

    while (matched < text.len) {
        if (at < end && *at == '*') {
            if (++at == end)
                return true;
            after_star = at;
            star_took = matched;
        } else if (at < end && match_one(&at, end, text.data[matched])) {
            matched++;
        } else if (after_star) {
            at = after_star;
            matched = ++star_took;
        } else {
            return false;
        }
    }
    while (at < end && *at == '*')
        at++;
    return at == end;
}
