/* A script's optional first line, such as "#!lua flags=no-writes". */
#pragma once

#include "server/base/cause.h"
#include "server/scripts/cache.h"

/* Takes that line off the source, but for its end, so that the others keep their numbers. */
bool shebang_parse(struct slice *source, enum script_access *access, struct error_text *err);
