/* The command line. */
#pragma once

#include <stdio.h>

#include "server/config/draft/draft.h"

enum task { TASK_SERVE, TASK_CHECK, TASK_HELP, TASK_VERSION };

/* Finds what to do, and the file if there is one. */
bool flags_survey(char *const *args, enum task *task, const char **file, struct cause *cause);
bool flags_apply(struct draft *draft, char *const *args, struct cause *cause);
void flags_print_help(FILE *to);
