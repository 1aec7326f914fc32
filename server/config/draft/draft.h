/* A configuration in the making. The file, the environment and the flags all set options here. */
#pragma once

#include "server/config/option.h"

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
