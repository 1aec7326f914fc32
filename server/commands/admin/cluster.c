/* CLUSTER, and the other commands of cluster clients. */
#include "server/cluster/cluster.h"

#include <inttypes.h>

#include "server/cluster/agent.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/dispatch/listing.h"
#include "server/dispatch/subscriber.h"
#include "server/system/memory.h"

#define BUS_PORT_OFFSET 10000 /* there is no bus, but clients expect its port */

/* Clients tell a single server from a cluster by this error. */
static bool cluster_or_error(struct call *call)
{
    return call_is_in_cluster(call) ||
           call_error(call, "ERR This instance has cluster support disabled");
}

/* The map. */

struct slot_range {
    unsigned first, last;
};

/* Moves `range`, which starts as {0, -1}, to the next run of slots that have one owner. */
static bool next_range(const struct cluster_view *view, struct slot_range *range)
{
    range->first = range->last + 1;
    if (range->first == SLOT_COUNT)
        return false;
    for (range->last = range->first; range->last + 1 < SLOT_COUNT &&
                                     view->owners[range->last + 1] == view->owners[range->first];)
        range->last++;
    return true;
}

#define FOR_EACH_RANGE(range, view) \
    for (struct slot_range range = {0, UINT_MAX}; next_range(view, &(range));)

static void write_slots(struct call *call, const struct cluster_view *view)
{
    struct output *out = call->out;
    char host[MAX_HOST_TEXT];
    size_t count = 0;

    FOR_EACH_RANGE(range, view)
    {
        if (view->owners[range.first] == NO_NODE)
            continue;

        const struct cluster_node *node = &view->nodes[view->owners[range.first]];
        int port = cluster_endpoint_for(call, node, host);
        bool is_hidden = cluster_hides_hosts(call), is_name = !strcmp(host, node->hostname);
        bool adds_ip = (is_hidden || is_name) && *node->endpoint.host;
        bool adds_name = !is_name && *node->hostname;

        reply_array(out, 3);
        reply_int(out, range.first);
        reply_int(out, range.last);
        reply_array(out, 4);
        if (is_hidden)
            reply_null(out);
        else
            reply_string(out, host);
        reply_int(out, port);
        reply_string(out, node->id);

        struct map_reply map = map_begin(out);

        if (adds_ip)
            reply_string(map_field(&map, "ip"), node->endpoint.host);
        if (adds_name)
            reply_string(map_field(&map, "hostname"), node->hostname);
        map_end(&map);
        count++;
    }
    reply_wrap_array(out, call->reply_start, count);
}

static void write_shard_node(struct call *call, const struct cluster_node *node)
{
    struct map_reply map = map_begin(call->out);
    char host[MAX_HOST_TEXT];

    cluster_endpoint_for(call, node, host);
    reply_string(map_field(&map, "id"), node->id);
    if (node->endpoint.port)
        reply_int(map_field(&map, "port"), node->endpoint.port);
    if (node->tls_port)
        reply_int(map_field(&map, "tls-port"), node->tls_port);
    if (*host) {
        reply_string(map_field(&map, "ip"), *node->endpoint.host ? node->endpoint.host : host);
        reply_string(map_field(&map, "endpoint"), cluster_hides_hosts(call) ? "" : host);
    }
    if (*node->hostname)
        reply_string(map_field(&map, "hostname"), node->hostname);
    reply_string(map_field(&map, "role"), "master");
    reply_int(map_field(&map, "replication-offset"), 0);
    reply_string(map_field(&map, "health"), "online");
    map_end(&map);
}

static void write_shards(struct call *call, const struct cluster_view *view)
{
    struct output *out = call->out;

    reply_array(out, view->node_count);
    for (size_t number = 0; number < view->node_count; number++) {
        reply_map(out, 2);
        reply_string(out, "slots");

        size_t mark = out->len, ends = 0;

        FOR_EACH_RANGE(range, view)
        {
            if (view->owners[range.first] != number)
                continue;
            reply_int(out, range.first);
            reply_int(out, range.last);
            ends += 2;
        }
        reply_wrap_array(out, mark, ends);
        reply_string(out, "nodes");
        reply_array(out, 1);
        write_shard_node(call, &view->nodes[number]);
    }
}

static void write_nodes(struct call *call, const struct cluster_view *view)
{
    struct output *out = call->out;
    char host[MAX_HOST_TEXT];

    for (const struct cluster_node *node = view->nodes; node < view->nodes + view->node_count;
         node++) {
        int port = cluster_endpoint_for(call, node, host);

        output_printf(out, "%s %s:%d@%d%s%s %smaster - 0 0 %" PRIu64 " connected", node->id,
                      *node->endpoint.host ? node->endpoint.host : host, port,
                      (port + BUS_PORT_OFFSET) % (UINT16_MAX + 1), *node->hostname ? "," : "",
                      node->hostname, strcmp(node->id, call_server(call)->run_id) ? "" : "myself,",
                      view->epoch);
        FOR_EACH_RANGE(range, view)
        {
            if (view->owners[range.first] == node - view->nodes)
                output_printf(out, " %u-%u", range.first, range.last);
        }
        output_printf(out, "\n");
    }
    reply_wrap_text(out, call->reply_start);
}

static void refuse_node(struct call *call)
{
    call_error(call, "ERR Unknown node %.*s", SLICE_ARGS(call->argv[2], NODE_ID_BYTES));
}

static void write_replicas(struct call *call, const struct cluster_view *view)
{
    size_t at = 0;

    while (at < view->node_count && !slice_is(call->argv[2], view->nodes[at].id))
        at++;
    if (at < view->node_count)
        reply_array(call->out, 0);
    else
        refuse_node(call);
}

enum map_form { AS_SLOTS, AS_SHARDS, AS_NODES, AS_REPLICAS };

static void run_map(struct call *call)
{
    static void (*const writers[])(struct call *, const struct cluster_view *) = {
        write_slots, write_shards, write_nodes, write_replicas};
    struct cluster_view *view =
        cluster_or_error(call) ? call_alloc_or_error(call, sizeof *view) : NULL;

    if (!view)
        return;
    cluster_get_view(call_server(call), view);
    writers[call->command->variant](call, view);
    call_free(call, view);
}

static void run_info(struct call *call)
{
    if (!cluster_or_error(call))
        return;

    struct cluster_status status = cluster_status(call_server(call));

    output_printf(call->out,
                  "cluster_state:%s\r\ncluster_slots_assigned:%zu\r\ncluster_slots_ok:%zu\r\n"
                  "cluster_slots_pfail:0\r\ncluster_slots_fail:0\r\ncluster_known_nodes:%zu\r\n"
                  "cluster_size:%zu\r\ncluster_current_epoch:%" PRIu64 "\r\n"
                  "cluster_my_epoch:%" PRIu64 "\r\n",
                  cluster_is_up(&status) ? "ok" : "fail", status.assigned_slots,
                  status.assigned_slots, status.nodes, status.owners, status.epoch, status.epoch);
    reply_wrap_text(call->out, call->reply_start);
}

static void run_myid(struct call *call)
{
    if (cluster_or_error(call))
        reply_string(call->out, call_server(call)->run_id);
}

/* A node has no replicas, and never asks a client to try another, so these change nothing. */
static void run_accepted(struct call *call)
{
    if (cluster_or_error(call))
        reply_ok(call->out);
}

/* Keys. There is no index by slot, which would cost bytes for each key, so these scan. */

static void run_keyslot(struct call *call)
{
    if (cluster_or_error(call))
        reply_int(call->out, key_slot(call->argv[2]));
}

struct slot_search {
    unsigned slot;
    bool only_counts;
};

static bool list_if_in_slot(struct call *call, const struct store_item *item, const void *context)
{
    const struct slot_search *search = context;
    size_t mark = call->out->len, len = store_key_len(call->store, item);
    char *name = reply_bulk_space(call->out, len);

    if (!name)
        return false;
    store_read_key(call->store, item, name);

    bool is_in_slot = key_slot((struct slice){name, len}) == search->slot;

    if (!is_in_slot || search->only_counts)
        output_rewind(call->out, mark);
    return is_in_slot;
}

static void run_keys_in_slot(struct call *call)
{
    bool only_counts = call->argc == 3;
    int64_t slot, max = INT64_MAX;

    if (!cluster_or_error(call) || !int_or_error(call, call->argv[2], &slot) ||
        (!only_counts && !int_or_error(call, call->argv[3], &max)))
        return;

    struct slot_search search = {(unsigned)slot, only_counts};

    if (slot < 0 || slot >= SLOT_COUNT || max < 0)
        call_error(call, only_counts ? "ERR Invalid slot" : "ERR Invalid slot or number of keys");
    else if (only_counts)
        listing_reply_count(call, list_if_in_slot, &search);
    else if (max)
        listing_reply_array(call, list_if_in_slot, &search, (uint64_t)max);
    else
        reply_array(call->out, 0);
}

/* From operators and other nodes. */

static bool agent_or_error(struct call *call)
{
    return cluster_or_error(call) &&
           (call_server(call)->agent || call_error(call, "ERR this node has no cluster-etcd"));
}

static void run_forget(struct call *call)
{
    if (!agent_or_error(call))
        return;
    if (agent_forget(call_server(call), call->argv[2]))
        reply_ok(call->out);
    else
        refuse_node(call);
}

static void run_confirm(struct call *call)
{
    if (agent_or_error(call))
        reply_int(call->out, agent_confirms(call_server(call), call->argv + 2, call->argc - 2));
}

static void run_relay(struct call *call)
{
    if (agent_or_error(call))
        run_publish(call);
}

static bool serves_all(const struct call *call, const struct slot_set *slots)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (slot_set_has(slots, slot) &&
            !routing_serves(call_server(call)->routing, slot, call->now))
            return false;
    }
    return true;
}

/* A pattern applies to the other slots too, as one that comes with a hand-over does. */
static void run_flush(struct call *call)
{
    struct slot_set slots;

    if (!agent_or_error(call))
        return;
    if (call->argc > 4 || call->argv[2].len != sizeof slots) {
        call_error(call, SYNTAX_ERROR);
        return;
    }
    memcpy(&slots, call->argv[2].data, sizeof slots);
    if (!serves_all(call, &slots))
        call_error(call, "TRYAGAIN Not all of these slots are served here");
    else if (call->argc == 4)
        run_flushmatch(call);
    else if (cluster_flush_slots(call_server(call), call->store, &slots))
        reply_ok(call->out);
    else
        call_error(call, "TRYAGAIN Earlier flushes have yet to free their memory");
}

/* The import's own thread answers, once the worker has let go of the socket. */
static void run_import(struct call *call)
{
    struct client *client = call_client(call);
    struct import_request *request;
    int64_t ticket;

    if (!agent_or_error(call) || !int_or_error(call, call->argv[2], &ticket))
        return;
    if (call->argv[3].len != sizeof request->slots) {
        call_error(call, SYNTAX_ERROR);
    } else if (!slice_is(call->argv[4], call_server(call)->run_id)) {
        call_error(call, "ERR this is another node");
    } else if ((request = call_alloc_or_error(call, sizeof *request))) {
        *request = (struct import_request){{cluster_take_import}, .ticket = (uint64_t)ticket};
        memcpy(&request->slots, call->argv[3].data, sizeof request->slots);
        memory_free(client->handover);
        client->handover = &request->handover;
        client->quitting = true;
    }
}

static const struct command subcommands[] = {
    {"cluster|slots", run_map, 2, WHILE_BUSY, .variant = AS_SLOTS,
     .summary = "Get the node of each slot"},
    {"cluster|shards", run_map, 2, WHILE_BUSY, .variant = AS_SHARDS,
     .summary = "Get the slots of each node"},
    {"cluster|nodes", run_map, 2, WHILE_BUSY, .variant = AS_NODES,
     .summary = "Get the same, as text"},
    {"cluster|info", run_info, 2, WHILE_BUSY, .summary = "Get the state of the cluster"},
    {"cluster|myid", run_myid, 2, .summary = "Get this node's id"},
    {"cluster|myshardid", run_myid, 2, .summary = "Get the same: a node has no replicas"},
    {"cluster|replicas", run_map, 3, ADMIN, .variant = AS_REPLICAS, .usage = "id",
     .summary = "List a node's replicas: there are none"},
    {"cluster|slaves", run_map, 3, ADMIN, .variant = AS_REPLICAS, .usage = "id",
     .summary = "Another name for CLUSTER REPLICAS"},
    {"cluster|keyslot", run_keyslot, 3, .usage = "key", .summary = "Get a key's slot"},
    {"cluster|countkeysinslot", run_keys_in_slot, 3, ALL_SHARDS | NO_LOADING, .usage = "slot",
     .summary = "Count this node's keys in a slot, by a scan"},
    {"cluster|getkeysinslot", run_keys_in_slot, 4, ALL_SHARDS | NO_LOADING, .usage = "slot count",
     .summary = "List some of them"},
    {"cluster|forget", run_forget, 3, ADMIN, .usage = "id",
     .summary = "Declare a node dead, when no node of the old cluster is left"},
    {"cluster|confirm", run_confirm, -3, ADMIN | WHILE_BUSY, .usage = "arg [arg ...]",
     .summary = "For other nodes: confirm the map while etcd is away"},
    {"cluster|relay", run_relay, 4, ADMIN, .variant = CHANNELS, .usage = "channel message",
     .summary = "For other nodes: publish on this node alone"},
    {"cluster|import", run_import, 5, ADMIN | NO_MULTI, .usage = "ticket slots node-id",
     .summary = "For other nodes: begin to hand slots over"},
    {"cluster|flush", run_flush, -3, ADMIN | MAY_WRITE | ONLY_DELETES | ALL_SHARDS | NO_MULTI,
     .usage = "slots [pattern]", .summary = "For other nodes: flush slots that they have lost"},
    HELP_OF("cluster"),
    {0},
};

#define NO_EFFECT "Get OK from a node of a cluster, with no effect"

const struct command cluster_commands[] = {
    {"cluster", .arity = -2, .summary = "Describe the cluster", .subcommands = subcommands},
    {"readonly", run_accepted, 1, FAST, .summary = NO_EFFECT},
    {"readwrite", run_accepted, 1, FAST, .summary = NO_EFFECT},
    {"asking", run_accepted, 1, FAST, .summary = NO_EFFECT},
    {0},
};
