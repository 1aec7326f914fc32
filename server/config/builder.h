/* A configuration in the making. The file, the environment and the flags all set options here. */
#pragma once

#include <stdio.h>

#include "protocol/slice.h"
#include "server/config/options.h"
#include "server/system/log.h"

struct config_builder {
    struct config *config;
    const struct option *password; /* the option by which the present source gave one */
    bool has_port;                 /* some source has set `port` */
    char ignored[1536];            /* Redis's directives, each with a space before and after */
};

/* The value was written as `words` words. One that is too long may be cut to MAX_CONFIG_TEXT bytes,
 * and will still be refused. */
bool config_builder_set(struct config_builder *builder, struct slice name, struct slice value,
                        size_t words, struct error_text *err);

/* Finding the name that a mistyped one was meant to be. */

#define MAX_NAME_BYTES 48

struct guess {
    struct slice typed;
    const char *best; /* NULL while no name has come near */
    size_t distance;
};

void guess_try(struct guess *guess, const char *name);
void guess_among_options(struct guess *guess);

/* The directives of Redis that plrud has no option for. */

/* Returns the directive's own name, or NULL. */
const char *redis_directive_find(struct slice name);

/* Whether an operator loses nothing if the directive is ignored. */
bool redis_directive_is_harmless(const char *name, struct slice value, struct error_text *err);

void redis_directive_guess(struct guess *guess);

/* The configuration file, with the files that it includes, and the password's file. */

bool file_read(struct config_builder *builder, const char *path, struct error_text *err);
bool file_read_password(struct config *config, struct error_text *err);

/* memcached's one-letter flags, such as "-m 64" and "-p11211". */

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
