/* Every command that the server has. */
#pragma once

#include "server/dispatch/registry.h"

extern const struct family all_families[];
