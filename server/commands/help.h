/* The HELP of any command that has subcommands. */
#pragma once

#include "server/dispatch/call.h"

void run_help(struct call *call);

/* clang-format off */
#define HELP_OF(parent) {parent "|help", run_help, 2, .summary = "List the subcommands"}
/* clang-format on */
