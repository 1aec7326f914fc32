/* Patterns for the names of options and commands, which match in any letter case. */
#pragma once

#include "protocol/glob.h"
#include "server/config/config.h"
#include "server/dispatch/call.h"

struct name_pattern {
    struct glob glob; /* matches names in lower case, and points into `lower` */
    char lower[MAX_CONFIG_TEXT + MAX_GLOB];
};

static inline bool name_pattern_or_error(struct call *call, struct slice text,
                                         struct name_pattern *pattern)
{
    /* A longer pattern is either refused, or starts with more plain bytes than any name has. */
    if (text.len > sizeof pattern->lower)
        return pattern_or_error(call, text, &pattern->glob);
    for (size_t i = 0; i < text.len; i++)
        pattern->lower[i] = (char)tolower((unsigned char)text.data[i]);
    return pattern_or_error(call, (struct slice){pattern->lower, text.len}, &pattern->glob);
}
