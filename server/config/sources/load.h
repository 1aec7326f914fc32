/* Putting the settings together: flags beat the environment, which beats the file. */
#pragma once

#include "server/config/sources/flags.h"

/* Where the settings come from. Both lists end with NULL. */
struct sources {
    char *const *args; /* without the program's name */
    char *const *environment;
    const char *file;     /* found among the arguments, or NULL */
    struct config loaded; /* what they said when last read */
};

/* At the start. It also sets the level of the log. */
bool config_load(struct config *config, struct sources *sources, enum run_mode *mode,
                 struct error_text *err);

/* Reads the sources again, and changes nothing. */
bool config_read(struct config *config, const struct sources *sources, struct error_text *err);
