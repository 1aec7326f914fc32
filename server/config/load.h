/* Putting the settings together: flags beat the environment, which beats the file. */
#pragma once

#include "server/config/flags.h"

/* Where the settings come from. Both lists end with NULL. */
struct sources {
    char *const *args; /* without the program's name */
    char *const *environment;
    struct config loaded; /* what they said when last read */
};

bool config_load(struct config *config, struct sources *sources, enum task *task,
                 struct cause *cause);
