/* The slots that this node serves, and their keys. The agent (agent.h) decides which they are, and
 * calls these functions on its own thread, with its own session. They may wait for the shards,
 * which a slow script can hold for long. */
#pragma once

#include "server/cluster/view.h"
#include "server/state/server.h"

/* Sets what redirections and CLUSTER's replies say. */
void keeper_set_view(struct server *server, const struct cluster_view *view);
/* No key is served from then on, by the server's clock, until this is called again. It never waits.
 */
void keeper_serve_until(struct server *server, msec_t until);

/* Makes `owned` the slots that are served. Those of them that are not `kept` start empty, as do all
 * others that were served. A slot may be kept if it has been owned without a break, or if it has
 * arrived under a ticket for which keeper_has_imported() is true. Returns false, with no more slots
 * served than before, if it must be called again: a shard is held long, or memory is short. */
bool keeper_own(struct server *server, struct store_session *session, const struct slot_set *owned,
                const struct slot_set *kept);

/* Handing slots over warm. The giver copies their keys to the taker, then holds back their
 * requests, and *seals* the export once the taker has confirmed the last change. The agent then
 * records the new owner with the export's ticket, and calls keeper_own() without those slots. */

struct slot_export;

enum export_state { EXPORT_COPYING, EXPORT_SEALED, EXPORT_FAILED };

#define MAX_EXPORTS 4 /* at one time */

/* `ticket` is never used twice in a cluster. `wake` is called, on another thread, when the state
 * has changed. Returns NULL if there is no memory. */
struct slot_export *export_start(struct server *server, const struct cluster_node *taker,
                                 const struct slot_set *slots, uint64_t ticket,
                                 void (*wake)(void *context), void *context);
enum export_state export_state(const struct slot_export *export);
/* True if more keys have been copied since the last call. */
bool export_has_advanced(struct slot_export *export);
/* Frees an export in any state. Those of its slots that are still owned are served again, so end a
 * sealed one only once the outcome of recording it is known, and keeper_own() has been told. */
void export_end(struct slot_export *export);

/* True if all of a sealed export has arrived here, and its keys have not been dropped since. */
bool keeper_has_imported(struct server *server, uint64_t ticket);

struct node_links;

/* Sends waiting flushes to the owners of the slots that this node has lost; see flushes.c. Call it
 * after agent_wake(), and on each tick. */
void flushes_forward(struct keeper *keeper, struct node_links *links);
