/* The thread that keeps this node in its cluster, when cluster-etcd is set. */
#pragma once

#include "server/cluster/view.h"
#include "server/state/server.h"

/* Sets `server->agent`. It joins in the background; until then no slot is served. */
bool agent_start(struct server *server, const struct cluster_node *self, struct error_text *err);
/* Starts a clean stop: the agent hands its slots over, leaves, and then calls server_stop(). After
 * `stops_at_once`, they go without their keys. Any thread may call it. */
void agent_leave(struct server *server);
/* Call it after server_stop(). */
void agent_close(struct server *server);

/* Any thread may call the rest. */

void agent_wake(struct server *server);
/* Adds the slots that the assignment gives this node. False if it has yet to be admitted. */
bool agent_get_share(struct server *server, struct slot_set *slots);
/* Answers another node's CLUSTER CONFIRM, whose arguments follow those two words. */
bool agent_confirms(struct server *server, const struct slice *argv, size_t argc);
/* Sends a message to every other node, as CLUSTER RELAY channel message. */
void agent_relay(struct server *server, struct slice channel, struct slice message);
/* The operator's word that a node is dead, for CLUSTER FORGET. False if no such node is listed. */
bool agent_forget(struct server *server, struct slice id);

struct agent_status {
    bool has_lease, is_in_failsafe, is_leaving;
    uint64_t lost_leases, lost_messages;
};

struct agent_status agent_status(struct server *server);
