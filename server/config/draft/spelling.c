#include "server/config/draft/spelling.h"

#include <ctype.h>

#include "server/config/option.h"
#include "store/bits.h"

/* Levenshtein's distance, one row at a time. */
static size_t edits_between(struct slice typed, const char *name)
{
    size_t row[MAX_NAME_BYTES + 1];

    for (size_t i = 0; i <= typed.len; i++)
        row[i] = i;
    for (; *name; name++) {
        size_t diagonal = row[0]++;

        for (size_t i = 1; i <= typed.len; i++) {
            size_t replaced = diagonal + (tolower((unsigned char)typed.data[i - 1]) != *name);
            size_t gapped = MIN(row[i], row[i - 1]) + 1;

            diagonal = row[i];
            row[i] = MIN(replaced, gapped);
        }
    }
    return row[typed.len];
}

void guess_try(struct guess *guess, const char *name)
{
    if (guess->typed.len > MAX_NAME_BYTES)
        return;

    size_t distance = edits_between(guess->typed, name);

    if (distance <= 1 + strlen(name) / 4 && (!guess->best || distance < guess->distance)) {
        guess->best = name;
        guess->distance = distance;
    }
}

void guess_among_options(struct guess *guess)
{
    for (const struct option *option = options; option->name; option++)
        guess_try(guess, option->name);
}
