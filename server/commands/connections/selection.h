/* Which clients a CLIENT LIST or CLIENT KILL is about. */
#pragma once

#include "server/dispatch/call.h"

struct selection {
    bool none;
    const struct client *except;
    struct slice addresses[2]; /* by enum socket_end; NULL data for any */
    const struct slice *ids;
    size_t id_count; /* 0 for any */
};

bool list_selection_or_error(struct call *call, struct selection *selection);
bool kill_selection_or_error(struct call *call, struct selection *selection);

bool selection_has(const struct selection *selection, const struct client *client);
