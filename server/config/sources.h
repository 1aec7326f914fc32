/* Putting the settings together: flags beat the environment, which beats the file. */
#pragma once

#include <stdio.h>

#include "server/config/builder.h"

/* The command line. */

enum run_mode { MODE_SERVE, MODE_CHECK, MODE_HELP, MODE_VERSION };

/* Finds what to do, and the file if there is one. */
bool flags_find_mode(char *const *args, enum run_mode *mode, const char **file,
                     struct error_text *err);
bool flags_apply(struct config_builder *builder, char *const *args, struct error_text *err);
void flags_print_help(FILE *to);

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
