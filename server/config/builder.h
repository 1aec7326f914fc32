/* Builds a struct config. The file, the environment and the flags all set options through a
 * builder. This header also declares the parsers and tables that the builder works with.
 *
 * Nothing here locks. A function that takes `err` returns false on failure, with the
 * reason in `err`; the configuration may then be partly changed and must be discarded. */
#pragma once

#include "protocol/slice.h"
#include "server/config/memcached_flags.h"
#include "server/config/options.h"
#include "server/system/log.h"

struct config_builder {
    struct config *config;
    const struct option *password;     /* the option that set a password in the current source */
    bool is_set[MAX_CONFIG_OPTIONS];   /* by some source; indexed like options[] */
    bool was_zero[MAX_CONFIG_OPTIONS]; /* last set to Redis's 0, and so at its default */
    char ignored[1536];                /* the names of ignored settings, each between spaces */
    struct memcached_flags memcached;
    bool reports_all; /* for --check-config: a refused setting does not end the reading */
    struct error_text last_error; /* the latest such error, which is not yet logged; or empty */
};

/* Sets an option, or ignores or refuses a Redis directive. `words` is the number of words that were
 * joined to make `value`. The caller may truncate an overlong value to MAX_CONFIG_TEXT bytes, since
 * that length is still refused. */
bool config_builder_set(struct config_builder *builder, struct slice name, struct slice value,
                        size_t words, struct error_text *err);

/* Call it with the error of a refused setting. Returns true if the reading is to continue. */
bool config_builder_continue(struct config_builder *builder, const struct error_text *err);
/* Adds a name to the list of ignored settings, and returns true. */
bool config_builder_ignore(struct config_builder *builder, const char *name);
/* True if some source has set the option with this name. */
bool config_builder_has(const struct config_builder *builder, const char *name);
/* Call it before each source, so that the source overrides the earlier ones. */
void config_builder_next_source(struct config_builder *builder);

static inline bool is_long_flag(const char *arg)
{
    return strncmp(arg, "--", 2) == 0;
}

/* The name in "--name", "--name=value" or "--name value". */
static inline struct slice flag_name(const char *flag)
{
    return (struct slice){flag + 2, strcspn(flag + 2, "= \t")};
}

#define MAX_LINE_BYTES 2048
#define UNBALANCED_QUOTES "unbalanced quotes: a closing quote must end its word"

/* "Did you mean" suggestions for a mistyped name. */

#define MAX_NAME_BYTES 48

struct suggestion {
    struct slice typed;
    const char *best; /* the closest name so far; NULL if none is close enough */
    size_t distance;
};

/* Makes `name` the suggestion if it is close enough to the typed name, and the closest so far. */
void suggestion_consider(struct suggestion *suggestion, const char *name);
void suggest_option(struct suggestion *suggestion);

/* Redis directives that plrud has no option for (redis_directives.c). */

/* Returns plrud's name for an option that Valkey has renamed, or else `name`. */
struct slice redis_directive_canonical(struct slice name);

/* Returns the directive's name as a static string, or NULL if it is unknown. */
const char *redis_directive_find(struct slice name);

/* True if the directive can safely be ignored with this value. Otherwise `err` says what the
 * operator would lose. */
bool redis_directive_is_harmless(const char *name, struct slice value, struct error_text *err);

/* True if the directive's value is a password. */
bool redis_directive_is_secret(struct slice name);

/* Calls suggestion_consider() with every directive. */
void redis_directive_suggest(struct suggestion *suggestion);

/* Files (file.c). */

/* Applies a configuration file and those that it includes. An error gives the file and the line. */
bool file_read(struct config_builder *builder, const char *path, struct error_text *err);
/* The same for the value of `include`, which may be a pattern. */
bool file_include(struct config_builder *builder, struct slice path, struct error_text *err);
/* Sets requirepass from requirepass-file, which must hold exactly one line. */
bool file_read_password(struct config *config, struct error_text *err);
