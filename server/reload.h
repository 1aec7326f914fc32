/* Reading the settings again while serving.
 *
 * An option changes only if its sources have changed since they were last read. So a SIGHUP that
 * is sent for a new certificate does not undo CONFIG SET. */
#pragma once

#include "server/config/sources/load.h"
#include "server/core/server.h"

/* Applies every change that is live, or none, and logs what came of it. No shard may be locked. */
void reload_settings(struct server *server, struct store_session *session, struct sources *sources);
