/* memcached's one-letter flags, such as "-m 64" and "-p11211". */
#pragma once

#include <stdio.h>

#include "server/config/draft/draft.h"

struct letters {
    struct draft *draft;
    char addresses[2 * CONFIG_TEXT_MAX]; /* each -l adds to them */
};

bool letter_is_known(const char *arg);
/* True if its value is the next argument. */
bool letter_takes_next(const char *arg);
/* True if it cannot be one more word of a long option's value, as "-localhost" can of --bind. */
bool letter_ends_value(const char *arg);

/* `next` is the argument that it takes, or NULL. */
bool letter_apply(struct letters *letters, const char *arg, const char *next, struct cause *cause);
void letters_print_help(FILE *to);
