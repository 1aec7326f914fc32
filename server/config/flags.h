/* The command line. */
#pragma once

#include <stdio.h>

#include "server/config/config.h"
#include "server/core/cause.h"

enum task { TASK_SERVE, TASK_CHECK, TASK_HELP, TASK_VERSION };

bool flags_parse(char *const *args, struct config *config, enum task *task, struct cause *cause);
void flags_print_help(FILE *to);
