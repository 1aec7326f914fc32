/* Patterns in arguments. */
#pragma once

#include "protocol/glob.h"
#include "server/dispatch/call.h"

static inline bool pattern_or_error(struct call *call, struct slice pattern, struct glob *glob)
{
    return glob_compile(glob, pattern) ||
           call_error(call, "ERR pattern is too long (at most %d bytes from its first wildcard on)",
                      MAX_GLOB);
}
