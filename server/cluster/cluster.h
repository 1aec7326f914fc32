/* Cluster mode, as commands and the daemon see it. docs/scaling.md has what it promises. */
#pragma once

#include "server/cluster/view.h"
#include "server/state/server.h"

/* Two links to each other node, the hand-overs, and the calls to etcd. */
#define CLUSTER_DESCRIPTORS (2 * MAX_NODES + 64)

/* For the main thread. Without cluster-enabled these do nothing. */

/* Finds the faults in the settings that cluster_open() would, and connects to nothing. */
bool cluster_check(struct server *server, struct error_text *err);
bool cluster_open(struct server *server, struct store_session *session, struct error_text *err);
/* Call it ten times a second, with no shard locked. */
void cluster_tick(struct server *server, struct store_session *session);
/* Call it once the workers have stopped, and before replication is closed. */
void cluster_close(struct server *server);

/* Any thread may call the rest. */

/* Like server_stop(), but a node first hands its slots over. */
void cluster_stop_server(struct server *server);

bool cluster_is_leaving(struct server *server);
/* False while a node has no slots to serve, or is leaving. */
bool cluster_is_ready(struct server *server);

/* These need cluster mode. A node on its own may have no host; clients are then given the one to
 * which they have connected. */
void cluster_get_view(struct server *server, struct cluster_view *view);
/* Where a client is to find a node. `host` has room for MAX_HOST_TEXT. Returns the port. */
int cluster_endpoint_for(const struct call *call, const struct cluster_node *node, char *host);
/* True if clients are given only the port, and keep the host that they have used. */
bool cluster_hides_hosts(const struct call *call);

struct cluster_status {
    bool is_serving; /* it may serve its slots, if it has any */
    size_t nodes, owners;
    size_t assigned_slots, own_slots, transfers;
    uint64_t epoch;
};

struct cluster_status cluster_status(struct server *server);

static inline bool cluster_is_up(const struct cluster_status *status)
{
    return status->is_serving && status->assigned_slots == SLOT_COUNT;
}

/* Drops the keys of slots that are served, for CLUSTER FLUSH. Needs every shard locked. Returns
 * false if there is no memory, or too many patterns are pending. */
bool cluster_flush_slots(struct server *server, struct store_session *session,
                         const struct slot_set *slots);

/* What another node has sent with CLUSTER IMPORT, and its handover's function. */
struct import_request {
    struct handover handover;
    uint64_t ticket;
    struct slot_set slots;
};

void cluster_take_import(struct server *server, const struct client *client, struct tls *tls);
