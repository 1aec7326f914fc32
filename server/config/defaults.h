/* Choosing the settings that were left at "auto". */
#pragma once

#include "server/base/cause.h"
#include "server/config/config.h"
#include "server/config/machine.h"

/* Why each is what it is, for the log. */
struct default_reasons {
    char maxmemory[64];
    const char *threads, *shards;
};

bool defaults_choose(struct config *config, const struct machine *machine,
                     struct default_reasons *reasons, struct error_text *err);
