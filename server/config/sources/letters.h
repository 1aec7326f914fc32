/* memcached's one-letter flags, such as "-m 64" and "-p11211". */
#pragma once

#include <stdio.h>

#include "server/config/draft/draft.h"

struct memcached_flag_state {
    struct config_builder *builder;
    char addresses[2 * MAX_CONFIG_TEXT]; /* each -l adds to them */
};

bool memcached_flag_is_known(const char *arg);
/* True if its value is the next argument. */
bool memcached_flag_takes_next(const char *arg);
/* True if it cannot be one more word of a long option's value, as "-localhost" can of --bind. */
bool memcached_flag_ends_value(const char *arg);

/* `next` is the argument that it takes, or NULL. */
bool memcached_flag_apply(struct memcached_flag_state *state, const char *arg, const char *next,
                          struct error_text *err);
void memcached_flags_print_help(FILE *to);
