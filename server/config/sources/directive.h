/* One line of a configuration file: redis.conf's syntax, and the slips that can mean only one
 * thing. A line that Redis takes keeps Redis's meaning. */
#pragma once

#include "server/config/sources/lines.h"

struct directive {
    struct slice name;  /* empty for a blank line or a comment */
    struct slice value; /* its words, unquoted, with a space between each two */
    size_t words;
    char room[MAX_LINE_BYTES];
};

/* The name points into `lines`. A cause never quotes the line, which may hold a password. */
bool directive_parse(struct directive *directive, struct lines *lines, struct error_text *err);
