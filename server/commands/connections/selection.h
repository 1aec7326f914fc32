/* Which clients a CLIENT LIST or CLIENT KILL is about. */
#pragma once

#include "server/dispatch/call.h"

#define MOST_SELECTED_IDS 1024

struct selection {
    bool none;
    const struct client *except;
    struct slice addresses[2];       /* by enum socket_end; NULL data for any */
    size_t id_count;                 /* 0 for any */
    uint64_t ids[MOST_SELECTED_IDS]; /* sorted, since each client is looked up under the mutex */
};

bool list_selection_or_error(struct call *call, struct selection *selection);
bool kill_selection_or_error(struct call *call, struct selection *selection);

bool selection_has(const struct selection *selection, const struct client *client);
