/* The directives of Redis that plrud has no option for. */
#pragma once

#include "server/base/cause.h"
#include "server/config/draft/spelling.h"

/* Returns the directive's own name, or NULL. */
const char *foreign_find(struct slice name);

/* Whether an operator loses nothing if the directive is ignored. */
bool foreign_is_harmless(const char *name, struct slice value, struct cause *cause);

void foreign_guess(struct guess *guess);
