/* The warm restart: the cache is saved at a clean stop, and loaded once by the next start.
 *
 * Call these functions in the order below, while no worker is serving. Without a snapshot-file they
 * do nothing. On failure they return false, with the reason in `err`. */
#pragma once

#include "server/snapshot/snapshot_files.h"
#include "server/state/server.h"
#include "server/system/notify.h"

struct snapshot {
    struct server *server; /* NULL if there is no snapshot-file */
    const struct notifier *notifier;
    struct snapshot_files files;
    struct store_session *session;
    struct codec *codec; /* allocated at start-up, since a full cache may have no room for it */
};

/* Locks the file, checks that it can be written and allocates the buffers, so that a problem fails
 * the start rather than the save. */
bool snapshot_open(struct snapshot *snapshot, struct server *server,
                   const struct notifier *notifier, struct error_text *err);

/* Loads the file and removes it, so this must be the last start-up step that can fail. A damaged
 * file is renamed to FILE.rejected, which is not a failure. SIGTERM and SIGINT must be blocked: if
 * either arrives during the load, the file is kept and the server is stopped. */
bool snapshot_load(struct snapshot *snapshot, struct error_text *err);

/* Writes the file, unless SHUTDOWN NOSAVE was given. Call it only if the server has served:
 * otherwise an empty or partial cache could replace a snapshot that was not loaded. */
bool snapshot_save(struct snapshot *snapshot, struct error_text *err);

void snapshot_close(struct snapshot *snapshot);
