/* An option is one row of table.h. That row drives the file, the environment, the
 * flags, --help, SIGHUP, CONFIG GET and CONFIG SET. */
#pragma once

#include "protocol/slice.h"
#include "server/config/config.h"
#include "server/system/log.h"

struct option;

/* A way of writing values. */
struct value_kind {
    const char *placeholder; /* for --help */
    bool (*parse)(const struct option *option, struct slice text, void *field,
                  struct error_text *err);
    void (*format)(const struct option *option, const void *field,
                   char text[static MAX_CONFIG_TEXT]);
};

extern const struct value_kind kind_integer, kind_bytes, kind_share, kind_switch, kind_text,
    kind_addresses, kind_path, kind_secret, kind_mode, kind_choice, kind_policy;

struct option {
    const char *name;
    const struct value_kind *kind; /* NULL for a Redis option that has only its initial value */
    size_t offset, size;
    const char *initial;        /* as a user would write it; "auto" is then a valid value */
    int64_t min, max;           /* for text, `max` may lower the limit on its length */
    const char *not_zero;       /* why 0 is refused, where Redis takes it */
    const char *const *choices; /* for kind_choice; ends with NULL */
    bool live;                  /* may change while serving; a path only on SIGHUP */
    size_t (*effective)(const struct config *config); /* if "auto" can come to differ */
    const char *help;
};

#define MAX_CONFIG_OPTIONS 128

/* Ends with a NULL name. */
extern const struct option options[];

const struct option *option_find(struct slice name);
bool option_set(const struct option *option, struct config *config, struct slice value,
                struct error_text *err);
void option_get(const struct option *option, const struct config *config,
                char text[static MAX_CONFIG_TEXT]);

/* Its value must stay out of logs and errors. Takes NULL. */
static inline bool is_secret(const struct option *option)
{
    return option && option->kind == &kind_secret;
}

void config_init(struct config *config);

/* Writes a size as briefly as an option would take it, and returns `text`. */
#define MAX_SIZE_TEXT 24
char *format_size(char text[static MAX_SIZE_TEXT], size_t bytes);
