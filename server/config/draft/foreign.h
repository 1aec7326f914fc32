/* The directives of Redis that plrud has no option for. */
#pragma once

#include "server/base/cause.h"
#include "server/config/draft/spelling.h"

/* Returns the directive's own name, or NULL. */
const char *redis_directive_find(struct slice name);

/* Whether an operator loses nothing if the directive is ignored. */
bool redis_directive_is_harmless(const char *name, struct slice value, struct error_text *err);

void redis_directive_guess(struct guess *guess);
