/* Options as variables: PLRUD_MAXMEMORY_POLICY is maxmemory-policy. */
#pragma once

#include "server/config/draft/draft.h"

bool environment_apply(struct config_builder *builder, char *const *variables,
                       struct error_text *err);
