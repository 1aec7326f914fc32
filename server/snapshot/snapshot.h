/* The warm restart: the cache is saved at a clean stop, and loaded once by the next start.
 *
 * Call these in the order below, while no worker is serving. Without a snapshot-file they do
 * nothing. */
#pragma once

#include "server/snapshot/snapshot_files.h"
#include "server/state/server.h"
#include "server/system/notify.h"

struct snapshot {
    struct server *server; /* NULL if there is no snapshot-file */
    const struct notifier *notifier;
    struct snapshot_files files;
    struct store_session *session;
    struct codec *codec; /* held from the start, since a full cache may have no room for it */
};

/* Finds out now whatever would prevent saving later. */
bool snapshot_open(struct snapshot *snapshot, struct server *server,
                   const struct notifier *notifier, struct error_text *err);

/* Loads and removes the file, so it must be the last step of the start that can fail. A bad file
 * is set aside, which is no failure. SIGTERM and SIGINT must be blocked: if one comes, the file
 * stays as it is and the server is stopped. */
bool snapshot_load(struct snapshot *snapshot, struct error_text *err);

/* Only for a server that has served. */
bool snapshot_save(struct snapshot *snapshot, struct error_text *err);

void snapshot_close(struct snapshot *snapshot);
