/* Options as variables: PLRUD_MAXMEMORY_POLICY is maxmemory-policy. */
#pragma once

#include "server/config/draft/draft.h"

bool environment_apply(struct draft *draft, char *const *variables, struct cause *cause);
