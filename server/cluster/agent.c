/* The agent performs what the rules (cluster_rules.h) ask for, and tells them what came of it. */
#include "server/cluster/agent.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdio.h>

#include "protocol/number.h"
#include "server/cluster/agent_log.h"
#include "server/cluster/node_links.h"
#include "server/net/io/tls.h"
#include "server/push/hub.h"
#include "server/system/crash_report.h"
#include "server/system/memory.h"
#include "server/system/thread.h"
#include "store/heap.h"
#include "store/keys.h"

#define MAX_KEY_TEXT (MAX_CLUSTER_NAME + NODE_ID_BYTES + 32)
#define READ_MSEC 3000

struct etcd_call {
    struct agent *agent;
    enum action_kind kind;
};

struct agent {
    struct server *server;
    struct store_session *session;
    struct config config;
    unsigned config_version;
    void *charge;
    pthread_t thread;
    bool has_thread;
    struct mailbox mailbox;
    struct event_base *base;
    struct event tick;
    _Atomic bool is_leaving;

    struct etcd *etcd;
    struct etcd_call calls[CALL_KINDS];
    char prefix[MAX_KEY_TEXT], own_key[MAX_KEY_TEXT];
    char table_key[MAX_KEY_TEXT], returns_key[MAX_KEY_TEXT];
    struct records records;
    int64_t revision, revision_at_read; /* of the records: now, and when the last read was sent */
    bool is_watching;

    struct node_links *links;
    bool has_links; /* to all the nodes of the view */
    size_t awaited; /* answers to CLUSTER CONFIRM */
    bool is_confirmed;

    struct slot_export *exports[MAX_EXPORTS];
    struct cluster_view view;
    stamp_t view_stamp;
    struct agent_log log;

    /* Workers change the rules too. Nothing is allocated, and no other lock taken, under this. */
    pthread_mutex_t mutex;
    struct rules rules;
};

#define LOCKED(agent, statement)               \
    do {                                       \
        pthread_mutex_lock(&(agent)->mutex);   \
        statement;                             \
        pthread_mutex_unlock(&(agent)->mutex); \
    } while (0)

static void advance(struct agent *agent);

static msec_t now(const struct agent *agent)
{
    return clock_now(&agent->server->clock);
}

static void answer(struct agent *agent, enum action_kind call, enum etcd_outcome outcome,
                   int64_t value)
{
    LOCKED(agent, rules_answer(&agent->rules, call, outcome, value, now(agent)));
}

/* The records. */

static void apply(struct agent *agent, const struct etcd_result *result, size_t first, bool is_read)
{
    struct records *records = &agent->records;
    bool is_readable = records_apply(records, result->pairs + first, result->pair_count - first,
                                     strlen(agent->prefix));
    bool is_usable = is_readable && (is_read || !records->is_partial);

    agent->revision = result->revision;
    agent_log_records(&agent->log, agent->table_key, is_readable);
    LOCKED(agent, is_usable ? rules_observe(&agent->rules, records, now(agent))
                            : rules_lose_records(&agent->rules, now(agent)));
}

static void on_watch(void *context, const struct etcd_result *result)
{
    struct agent *agent = context;
    size_t first = 0;

    agent->is_watching = result->outcome == ETCD_DONE;
    if (!agent->is_watching) {
        LOCKED(agent, rules_reread(&agent->rules, now(agent)));
    } else if (!agent->rules.records || agent->records.is_partial) {
        /* Only a read that is at least as new can make up for these changes. */
        agent->revision = MAX(agent->revision, result->revision);
        LOCKED(agent, rules_reread(&agent->rules, now(agent)));
    } else if (result->revision > agent->revision) {
        while (first < result->pair_count && result->pairs[first].mod_revision <= agent->revision)
            first++;
        apply(agent, result, first, false);
    }
    advance(agent);
}

/* The watch may have overtaken a read. But if the read is older than what was known before it was
 * sent, etcd has been replaced. */
static void take_read(struct agent *agent, const struct etcd_result *result)
{
    if (result->revision >= agent->revision || result->revision < agent->revision_at_read) {
        records_clear(&agent->records);
        apply(agent, result, 0, true);
    }
    if (!agent->is_watching)
        agent->is_watching = etcd_watch(agent->etcd, slice_of(agent->prefix), agent->revision + 1,
                                        (struct etcd_caller){on_watch, agent, READ_MSEC});
    if (!agent->is_watching)
        LOCKED(agent, rules_reread(&agent->rules, now(agent)));
}

/* Calls to etcd. */

static void on_answer(void *context, const struct etcd_result *result)
{
    const struct etcd_call *call = context;
    struct agent *agent = call->agent;
    int64_t value = result->lease;

    if (call->kind == ACT_CHECK)
        value = result->pair_count ? result->pairs[0].mod_revision : 0;
    if (result->outcome == ETCD_UNKNOWN)
        agent_log_etcd_error(&agent->log, result->error, now(agent));
    if (call->kind == ACT_READ && result->outcome == ETCD_DONE)
        take_read(agent, result);
    answer(agent, call->kind, result->outcome, value);
    advance(agent);
}

static bool put_own_key(struct agent *agent, bool is_a_return, struct etcd_caller caller)
{
    const struct rules *rules = &agent->rules;
    char text[MAX_MEMBER_TEXT];
    struct output out = output_fixed(text, sizeof text);
    struct etcd_comparison unchanged = {slice_of(agent->own_key), rules->self.revision};

    member_format(&out, &rules->self);

    struct etcd_change changes[] = {
        {unchanged.key, {text, out.len}, .lease = rules->lease},
        {slice_of(agent->returns_key), .value = slice_of(rules->self.node.id)},
    };

    return etcd_transact(agent->etcd, &unchanged, 1, changes, 1 + is_a_return, caller);
}

static bool put_table(struct agent *agent, struct etcd_caller caller)
{
    const struct rules *rules = &agent->rules;
    size_t size = MAX_TABLE_TEXT(rules->draft.node_count);
    struct output out = output_fixed(memory_alloc(size), size);
    struct etcd_comparison unchanged[] = {
        {slice_of(agent->table_key), rules->table_revision},
        {slice_of(agent->returns_key), rules->returns_revision},
    };

    if (!out.data)
        return false;
    table_format(&out, &rules->draft);

    struct etcd_change change = {unchanged[0].key, .value = {out.data, out.len}};
    bool is_sent = etcd_transact(agent->etcd, unchanged, COUNT_OF(unchanged), &change, 1, caller);

    memory_free(out.data);
    return is_sent;
}

static bool call_etcd(struct agent *agent, struct action action)
{
    struct etcd_caller caller = {on_answer, &agent->calls[action.kind], CALL_MSEC};

    agent->calls[action.kind] = (struct etcd_call){agent, action.kind};
    switch (action.kind) {
    case ACT_GRANT:
        return etcd_grant(agent->etcd, LEASE_SECONDS, caller);
    case ACT_RENEW:
        return etcd_renew(agent->etcd, agent->rules.lease, caller);
    case ACT_REVOKE:
        return etcd_revoke(agent->etcd, agent->rules.lease, caller);
    case ACT_REGISTER:
        return put_own_key(agent, action.is_a_return, caller);
    case ACT_CHECK:
        return etcd_read(agent->etcd, slice_of(agent->own_key), caller);
    case ACT_WRITE:
        return put_table(agent, caller);
    default:
        agent->revision_at_read = agent->revision;
        caller.timeout = READ_MSEC;
        return etcd_read(agent->etcd, slice_of(agent->prefix), caller);
    }
}

/* The failsafe: CLUSTER CONFIRM asked-id asker-id stamp is-serving. */

static void end_asking_if_done(struct agent *agent)
{
    if (!agent->awaited)
        answer(agent, ACT_ASK, agent->is_confirmed ? ETCD_DONE : ETCD_UNKNOWN, 0);
}

static void on_confirmation(void *context, const char *id, struct slice reply)
{
    struct agent *agent = context;

    if (!slice_is(reply, ":1")) {
        agent->is_confirmed = false;
        agent_log_refusal(&agent->log, id, reply);
    }
    agent->awaited--;
    end_asking_if_done(agent);
    advance(agent);
}

static void ask_nodes(struct agent *agent)
{
    const struct rules *rules = &agent->rules;
    char stamp[MAX_INT_TEXT];
    struct slice argv[] = {
        slice_of("CLUSTER"),
        slice_of("CONFIRM"),
        {0},
        slice_of(rules->self.node.id),
        {stamp, format_int(stamp, rules->asked)},
        slice_of(now(agent) < rules->serves_until ? "1" : "0"),
    };

    agent->is_confirmed = true;
    for (size_t i = 0; i < rules->table.node_count; i++) {
        const char *id = rules->table.nodes[i].id;

        argv[2] = slice_of(id);
        if (!*id || i == rules->index)
            continue;
        if (node_links_send(agent->links, id, argv, COUNT_OF(argv), CALL_MSEC, on_confirmation,
                            agent))
            agent->awaited++;
        else
            agent->is_confirmed = false;
    }
    end_asking_if_done(agent);
}

bool agent_confirms(struct server *server, const struct slice *argv, size_t argc)
{
    struct agent *agent = server->agent;
    int64_t stamp;
    bool confirms = argc >= 4 && slice_is(argv[0], server->run_id) && parse_int(argv[2], &stamp);

    if (confirms)
        LOCKED(agent, confirms = rules_confirm(&agent->rules, argv[1], stamp,
                                               slice_is(argv[3], "1"), now(agent)));
    return confirms;
}

/* The keeper. */

static void publish_view(struct agent *agent)
{
    const struct table *table = &agent->rules.table;
    struct cluster_view *view = &agent->view;
    uint8_t indexes[NO_NODE + 1] = {[NO_NODE] = NO_NODE};

    if (table->stamp == agent->view_stamp)
        return;
    agent_log_nodes(view, table);
    view->epoch = MAX(view->epoch + 1, (uint64_t)table->version);
    view->node_count = 0;
    for (size_t i = 0; i < table->node_count; i++) {
        indexes[i] = (uint8_t)view->node_count;
        if (*table->nodes[i].id)
            view->nodes[view->node_count++] = table->nodes[i];
    }
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        view->owners[slot] = indexes[table->owners[slot / BLOCK_SLOTS]];
    keeper_set_view(agent->server, view);
    agent->view_stamp = table->stamp;
    agent->has_links = false;
}

static bool has_imported(void *server, stamp_t ticket)
{
    return keeper_has_imported(server, (uint64_t)ticket);
}

static void own_slots(struct agent *agent)
{
    struct slot_set owned, kept;

    rules_slots(&agent->rules, has_imported, agent->server, &owned, &kept);

    bool is_done = keeper_own(agent->server, agent->session, &owned, &kept);

    if (is_done)
        agent_log_slots(&agent->log, &owned, &kept);
    answer(agent, ACT_OWN, is_done ? ETCD_DONE : ETCD_UNKNOWN, 0);
}

static void wake(void *context)
{
    mailbox_wake(&((struct agent *)context)->mailbox);
}

static void note_export(struct agent *agent, unsigned index)
{
    enum export_state state =
        agent->exports[index] ? export_state(agent->exports[index]) : EXPORT_FAILED;

    LOCKED(agent, rules_note_export(&agent->rules, index, state, now(agent)));
}

static void start_export(struct agent *agent, unsigned index)
{
    const struct planned_export *export = &agent->rules.exports[index];
    struct slot_set slots;

    rules_export_slots(&agent->rules, index, &slots);
    agent->exports[index] = export_start(agent->server, &agent->rules.table.nodes[export->taker],
                                         &slots, (uint64_t) export->ticket, wake, agent);
    note_export(agent, index);
}

static void end_export(struct agent *agent, unsigned index)
{
    if (agent->exports[index])
        export_end(agent->exports[index]);
    agent->exports[index] = NULL;
}

/* The thread. */

static void perform(struct agent *agent, struct action action)
{
    if (action.kind == ACT_ASK)
        ask_nodes(agent);
    else if (action.kind == ACT_OWN)
        own_slots(agent);
    else if (action.kind == ACT_SERVE)
        keeper_serve_until(agent->server, agent->rules.serves_until);
    else if (action.kind == ACT_EXPORT)
        start_export(agent, action.index);
    else if (action.kind == ACT_END_EXPORT)
        end_export(agent, action.index);
    else if (!call_etcd(agent, action))
        answer(agent, action.kind, ETCD_UNKNOWN, 0);
}

static void advance(struct agent *agent)
{
    struct action action;

    store_set_time(agent->session, now(agent));
    hub_reserve(agent->server->hub, 0);
    publish_view(agent);
    if (!agent->has_links)
        agent->has_links =
            node_links_set_nodes(agent->links, agent->view.nodes, agent->view.node_count);
    for (;;) {
        LOCKED(agent, action = rules_next(&agent->rules, now(agent)));
        if (action.kind == ACT_NONE || action.kind == ACT_STOP)
            break;
        perform(agent, action);
    }
    flushes_forward(agent->server->keeper, agent->links);
    store_unlock(agent->session);
    agent_log_state(&agent->log, &agent->rules, now(agent));
    if (action.kind == ACT_STOP)
        event_base_loopbreak(agent->base);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct agent *agent = arg;

    (void)fd;
    if (what & EV_READ)
        mailbox_acknowledge(&agent->mailbox);
    server_sync_config(agent->server, &agent->config, &agent->config_version);
    LOCKED(agent, rules_set_weight(&agent->rules, (int64_t)agent->config.maxmemory));

    bool hurries = atomic_load(&agent->server->stops_at_once);
    msec_t deadline = now(agent) + (hurries ? 0 : agent->config.shutdown_timeout * 1000);

    for (unsigned i = 0; i < MAX_EXPORTS; i++) {
        if (!agent->exports[i])
            continue;
        note_export(agent, i);
        if (export_has_advanced(agent->exports[i]))
            LOCKED(agent, rules_extend_leave(&agent->rules, deadline));
    }
    if (atomic_load(&agent->is_leaving))
        LOCKED(agent, rules_leave(&agent->rules, deadline));
    advance(agent);
    store_trim_if_due(agent->session);
    if (atomic_load(&agent->server->stopping))
        event_base_loopbreak(agent->base);
}

static void *run(void *arg)
{
    struct agent *agent = arg;
    struct crash_stack crash_stack;

    crash_report_attach(&crash_stack);
    memory_attach(agent->session);
    event_base_dispatch(agent->base);
    keeper_serve_until(agent->server, 0);
    for (unsigned i = 0; i < MAX_EXPORTS; i++)
        end_export(agent, i);
    store_unlock(agent->session);
    tls_end_thread();
    server_stop(agent->server);
    return NULL;
}

static void name_keys(struct agent *agent)
{
    snprintf(agent->prefix, MAX_KEY_TEXT, "/plrud/%.*s/", MAX_CLUSTER_NAME,
             agent->config.cluster_name);
    stpcpy(stpcpy(agent->table_key, agent->prefix), TABLE_KEY);
    stpcpy(stpcpy(agent->returns_key, agent->prefix), RETURNS_KEY);
    stpcpy(stpcpy(stpcpy(agent->own_key, agent->prefix), MEMBERS_KEY), agent->server->run_id);
}

static bool open_loop(struct agent *agent)
{
    struct timeval period = {.tv_usec = (suseconds_t)TICK_MSEC * 1000};

    return memory_charge(&agent->charge, THREAD_BYTES) && mailbox_open(&agent->mailbox) &&
           (agent->session = store_session_open(agent->server->store)) &&
           (agent->base = event_base_new()) &&
           (agent->links = node_links_open(agent->server, agent->base)) &&
           !event_assign(&agent->tick, agent->base, agent->mailbox.fd, EV_READ | EV_PERSIST,
                         on_tick, agent) &&
           !event_add(&agent->tick, &period);
}

bool agent_start(struct server *server, const struct cluster_node *self, struct error_text *err)
{
    struct agent *agent = server->agent = memory_alloc(sizeof *agent);

    if (!agent)
        return fail(err, "maxmemory is too small for cluster mode");
    memset(agent, 0, sizeof *agent);
    agent->server = server;
    agent->mailbox.fd = -1;
    pthread_mutex_init(&agent->mutex, NULL);
    server_sync_config(server, &agent->config, &agent->config_version);
    rules_init(&agent->rules, self, (int64_t)agent->config.maxmemory);
    if (!open_loop(agent))
        return fail(err, "cannot start cluster mode: %s", strerror(errno));
    name_keys(agent);
    agent->has_thread = (agent->etcd = etcd_open(server, agent->base, err)) &&
                        thread_start(&agent->thread, run, agent, err);
    return agent->has_thread;
}

void agent_close(struct server *server)
{
    struct agent *agent = server->agent;

    if (agent->has_thread) {
        wake(agent);
        pthread_join(agent->thread, NULL);
    }
    etcd_close(agent->etcd);
    node_links_close(agent->links);
    if (agent->base)
        event_base_free(agent->base);
    if (agent->mailbox.fd >= 0)
        mailbox_close(&agent->mailbox);
    if (agent->session)
        store_session_close(agent->session);
    memory_free(agent->charge);
    memory_free(agent);
    server->agent = NULL;
}

/* For other threads. */

void agent_leave(struct server *server)
{
    atomic_store(&server->agent->is_leaving, true);
    wake(server->agent);
}

void agent_wake(struct server *server)
{
    wake(server->agent);
}

bool agent_get_share(struct server *server, struct slot_set *slots)
{
    struct agent *agent = server->agent;
    bool is_known;

    LOCKED(agent, is_known = rules_share(&agent->rules, slots));
    return is_known;
}

void agent_relay(struct server *server, struct slice channel, struct slice message)
{
    node_links_relay(server->agent->links, channel, message);
}

bool agent_forget(struct server *server, struct slice id)
{
    struct agent *agent = server->agent;
    bool is_listed;

    LOCKED(agent, is_listed = rules_forget(&agent->rules, id, now(agent)));
    return is_listed;
}

struct agent_status agent_status(struct server *server)
{
    struct agent *agent = server->agent;
    const struct rules *rules = &agent->rules;
    struct agent_status status = {.is_leaving = atomic_load(&agent->is_leaving),
                                  .lost_messages = node_links_lost_messages(agent->links)};

    pthread_mutex_lock(&agent->mutex);

    bool is_proven = now(agent) < rules->proven_until;

    status.has_lease = is_proven && !rules->is_in_failsafe;
    status.is_in_failsafe = is_proven && rules->is_in_failsafe;
    status.lost_leases = rules->lost_leases;
    pthread_mutex_unlock(&agent->mutex);
    return status;
}
