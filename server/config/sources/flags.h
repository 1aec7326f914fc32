/* The command line. */
#pragma once

#include <stdio.h>

#include "server/config/draft/draft.h"

enum run_mode { MODE_SERVE, MODE_CHECK, MODE_HELP, MODE_VERSION };

/* Finds what to do, and the file if there is one. */
bool flags_find_mode(char *const *args, enum run_mode *mode, const char **file,
                     struct error_text *err);
bool flags_apply(struct config_builder *builder, char *const *args, struct error_text *err);
void flags_print_help(FILE *to);
