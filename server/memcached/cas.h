/* CAS numbers. A key gets one when a client first asks for it, and any write takes it away again.
 * The two bits above the number are the marks that stop a stampede, so they go with it. */
#pragma once

#include "server/core/server.h"

#define MARK_STALE ((uint64_t)1 << 63)
#define MARK_WON ((uint64_t)1 << 62) /* a client has been told to refill the key */
#define CAS_NUMBER (MARK_WON - 1)

/* A worker's own. */
struct cas_source {
    unsigned worker_number;
    uint64_t last;
};

/* Each is greater than those that any worker gave before, in this process or an earlier one. */
uint64_t cas_next(struct cas_source *source, const struct server *server);
