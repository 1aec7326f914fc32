/* What the files of this folder share: client labels, and the filters of CLIENT LIST and KILL. */
#pragma once

#include "server/dispatch/call_context.h"

/* Checks and sets a label of the calling client. An empty text clears it. */
bool label_or_error(struct call *call, enum client_label label, struct slice text);

#define MAX_FILTER_IDS 1024

struct client_filter {
    bool none;
    const struct client *except;
    struct slice addresses[2];    /* by enum socket_end; NULL data for any */
    size_t id_count;              /* 0 for any */
    uint64_t ids[MAX_FILTER_IDS]; /* sorted, since each client is looked up under the mutex */
};

bool list_filter_or_error(struct call *call, struct client_filter *filter);
bool kill_filter_or_error(struct call *call, struct client_filter *filter);

bool client_filter_matches(const struct client_filter *filter, const struct client *client);
