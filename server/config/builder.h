/* Builds a struct config. The file, the environment and the flags all set options through a
 * builder. This header also declares the parsers and tables that the builder works with.
 *
 * Nothing here locks or allocates. A function that takes `err` returns false on failure, with the
 * reason in `err`; the configuration may then be partly changed and must be discarded. */
#pragma once

#include <stdio.h>

#include "protocol/slice.h"
#include "server/config/options.h"
#include "server/system/log.h"

struct config_builder {
    struct config *config;
    const struct option *password; /* the option that set a password in the current source */
    bool has_port;                 /* some source has set `port` */
    char ignored[1536];            /* ignored Redis directives, each between spaces */
};

/* Sets an option, or ignores or refuses a Redis directive. `words` is the number of words that were
 * joined to make `value`. The caller may truncate an overlong value to MAX_CONFIG_TEXT bytes, since
 * that length is still refused. */
bool config_builder_set(struct config_builder *builder, struct slice name, struct slice value,
                        size_t words, struct error_text *err);

/* "Did you mean" suggestions for a mistyped name. */

#define MAX_NAME_BYTES 48

struct guess {
    struct slice typed;
    const char *best; /* the closest name so far; NULL if none is close enough */
    size_t distance;
};

/* Makes `name` the best guess if it is close enough to the typed name, and the closest so far. */
void guess_try(struct guess *guess, const char *name);
void guess_among_options(struct guess *guess);

/* Redis directives that plrud has no option for (redis_directives.c). */

/* Returns the directive's name as a static string, or NULL if it is unknown. */
const char *redis_directive_find(struct slice name);

/* True if the directive can safely be ignored with this value. Otherwise `err` says what the
 * operator would lose. */
bool redis_directive_is_harmless(const char *name, struct slice value, struct error_text *err);

/* Calls guess_try() with every directive. */
void redis_directive_guess(struct guess *guess);

/* Files (file.c). */

/* Applies a configuration file and those that it includes. An error gives the file and the line. */
bool file_read(struct config_builder *builder, const char *path, struct error_text *err);
/* Sets requirepass from requirepass-file, which must hold exactly one line. */
bool file_read_password(struct config *config, struct error_text *err);

/* memcached's one-letter flags, such as "-m 64" and "-p11211" (memcached_flags.c). */

struct memcached_flag_state {
    struct config_builder *builder;
    char addresses[2 * MAX_CONFIG_TEXT]; /* accumulated over all -l flags */
};

bool memcached_flag_is_known(const char *arg);
/* True if the flag's value is the next argument, as in "-m 64". */
bool memcached_flag_takes_next(const char *arg);
/* True if `arg` is certainly a flag, and so ends the value of the long option before it. False for
 * "-localhost", which can be one more address for --bind. */
bool memcached_flag_ends_value(const char *arg);

/* `arg` must be a known flag. `next` is its value if memcached_flag_takes_next(), or else NULL. */
bool memcached_flag_apply(struct memcached_flag_state *state, const char *arg, const char *next,
                          struct error_text *err);
void memcached_flags_print_help(FILE *to);
