/* MONITOR: a line about each command, for the clients that have asked. */
#pragma once

#include "server/push/receiver.h"

struct monitored_command {
    const struct slice *argv;
    size_t argc;
    size_t shown; /* later arguments may be passwords */
    unsigned db;
    const char *source; /* the client's address, or "lua" */
};

void monitors_send(struct hub *hub, const struct monitored_command *command);
