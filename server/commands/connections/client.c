/* CLIENT: naming, listing and closing connections. */
#include <inttypes.h>

#include "server/commands/connections/client_commands.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/push/waiters.h"

#define MAX_FLAGS 16
#define MAX_LABEL 512
#define MAX_SHOWN_USER 512

_Static_assert(512 + 2 * MAX_ADDRESS_TEXT + CLIENT_LABELS * MAX_LABEL + MAX_SHOWN_USER <=
                   MAX_CLIENT_LINE,
               "a client's line must fit");

bool valid_label_or_error(struct call *call, struct slice what, struct slice text)
{
    if (text.len > MAX_LABEL)
        return call_error(call, "ERR %.*s cannot be longer than %d bytes.",
                          SLICE_ARGS(what, MAX_QUOTED), MAX_LABEL);
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] < '!' || text.data[i] > '~')
            return call_error(call,
                              "ERR %.*s cannot contain spaces, newlines or special characters.",
                              SLICE_ARGS(what, MAX_QUOTED));
    }
    return true;
}

bool label_or_error(struct call *call, enum client_label label, struct slice text)
{
    return client_set_label(&call_server(call)->clients, call_client(call), label, text) ||
           call_error(call, OOM_ERROR);
}

static void run_id(struct call *call)
{
    reply_int(call->out, (int64_t)call_client(call)->id);
}

static void run_setname(struct call *call)
{
    if (valid_label_or_error(call, CLIENT_NAMES, call->argv[2]) &&
        label_or_error(call, LABEL_NAME, call->argv[2]))
        reply_ok(call->out);
}

static void run_getname(struct call *call)
{
    const char *name = call_client(call)->labels[LABEL_NAME];

    if (name)
        reply_string(call->out, name);
    else
        reply_null(call->out);
}

static void run_setinfo(struct call *call)
{
    bool is_name = slice_is(call->argv[2], "lib-name");

    if (!is_name && !slice_is(call->argv[2], "lib-ver"))
        call_error(call, "ERR Unrecognized option '%.*s'", SLICE_ARGS(call->argv[2], MAX_QUOTED));
    else if (valid_label_or_error(call, call->argv[2], call->argv[3]) &&
             label_or_error(call, is_name ? LABEL_LIB_NAME : LABEL_LIB_VERSION, call->argv[3]))
        reply_ok(call->out);
}

static const char *label_text(const struct client *client, enum client_label label)
{
    return client->labels[label] ? client->labels[label] : "";
}

static unsigned links_of(const struct client *client, enum interest interest)
{
    return receiver_of(client) ? RELAXED_LOAD(receiver_of(client)->link_counts[interest]) : 0;
}

/* Writes Redis's letters for the client's state, and returns `flags`. */
static char *flags_of(const struct client *client, char flags[static MAX_FLAGS])
{
    const struct receiver *receiver = receiver_of(client);
    unsigned tracking = receiver ? RELAXED_LOAD(receiver->tracking) : 0;
    char *end = flags;

    if (links_of(client, MONITORS))
        *end++ = 'O';
    if (RELAXED_LOAD(client->subscriptions))
        *end++ = 'P';
    if (RELAXED_LOAD(client->queued_plus_one))
        *end++ = 'x';
    if (RELAXED_LOAD(client->blocked_until))
        *end++ = 'b';
    if (tracking & TRACKING_ON)
        *end++ = 't';
    if (tracking & TRACKING_BROKEN)
        *end++ = 'R';
    if (tracking & TRACKING_BCAST)
        *end++ = 'B';
    if (RELAXED_LOAD(client->no_evict))
        *end++ = 'e';
    if (RELAXED_LOAD(client->no_touch))
        *end++ = 'T';
    if (client->role != ROLE_CLIENT)
        *end++ = client->role == ROLE_PRIMARY ? 'M' : 'S';
    if (end == flags)
        *end++ = 'N';
    *end = '\0';
    return flags;
}

/* A client has only the buffers that it claims from the budget, so Redis's other sizes are 0. */
void describe_client(struct call *call, const struct client *client)
{
    char remote[MAX_ADDRESS_TEXT], local[MAX_ADDRESS_TEXT], flags[MAX_FLAGS];
    const char *command = RELAXED_LOAD(client->last_command);
    size_t held[CLAIM_KINDS];

    budget_holdings(&client->account, held);
    output_printf(call->out,
                  "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%" PRId64 " idle=%" PRId64
                  " flags=%s db=%d sub=%u psub=%u ssub=%u multi=%d",
                  client->id, socket_address(client->fd, REMOTE_END, remote),
                  socket_address(client->fd, LOCAL_END, local), client->fd,
                  label_text(client, LABEL_NAME), (call->now - client->connected_at) / 1000,
                  (call->now - RELAXED_LOAD(client->active_at)) / 1000, flags_of(client, flags),
                  RELAXED_LOAD(client->db), links_of(client, CHANNELS), links_of(client, PATTERNS),
                  links_of(client, SHARD_CHANNELS), (int)RELAXED_LOAD(client->queued_plus_one) - 1);
    output_printf(
        call->out,
        " watch=%u qbuf=%zu qbuf-free=0 argv-mem=0 multi-mem=%zu rbs=0 rbp=0 obl=0 oll=%zu omem=%zu"
        " tot-mem=%zu events=%s",
        RELAXED_LOAD(client->watched_keys), held[CLAIM_REQUEST], held[CLAIM_TRANSACTION],
        receiver_of(client) ? RELAXED_LOAD(receiver_of(client)->unsent) : 0, held[CLAIM_REPLY],
        RELAXED_LOAD(client->account.total) + RELAXED_LOAD(client->session_bytes),
        held[CLAIM_REPLY] ? "rw" : "r");
    output_printf(call->out, " cmd=%s user=%.*s redir=%" PRId64 " resp=%d lib-name=%s lib-ver=%s\n",
                  command ? command : "NULL", MAX_SHOWN_USER, client_user_name(client),
                  client_redirect_id(client), RELAXED_LOAD(client->resp3) ? 3 : 2,
                  label_text(client, LABEL_LIB_NAME), label_text(client, LABEL_LIB_VERSION));
}

static void run_info(struct call *call)
{
    describe_client(call, call_client(call));
    reply_wrap_text(call->out, call->reply_start);
}

/* Lists the clients whose id is above `*after`, as many as fit in the output's current capacity,
 * since the output must not allocate under the list's mutex. Returns true after the last client. */
static bool list_some(struct call *call, const struct client_filter *filter, uint64_t *after)
{
    struct clients *clients = &call_server(call)->clients;
    const struct client *client;

    pthread_mutex_lock(&clients->mutex);
    TAILQ_FOREACH (client, &clients->all, link) {
        if (client->id <= *after || !client_filter_matches(filter, client))
            continue;
        if (call->out->capacity - call->out->len < MAX_CLIENT_LINE)
            break;
        describe_client(call, client);
        *after = client->id;
    }
    pthread_mutex_unlock(&clients->mutex);
    return !client;
}

static void run_list(struct call *call)
{
    struct client_filter filter;
    uint64_t after = 0;

    if (!list_filter_or_error(call, &filter))
        return;
    while (output_reserve(call->out, MAX_CLIENT_LINE) && !list_some(call, &filter, &after))
        continue;
    reply_wrap_text(call->out, call->reply_start);
}

static void run_kill(struct call *call)
{
    struct clients *clients = &call_server(call)->clients;
    struct client_filter filter;
    struct client *client;
    int64_t killed = 0;

    if (!kill_filter_or_error(call, &filter))
        return;
    pthread_mutex_lock(&clients->mutex);
    TAILQ_FOREACH (client, &clients->all, link) {
        if (atomic_load(&client->close_asap) || !client_filter_matches(&filter, client))
            continue;
        if (client == call_client(call))
            client->quitting = true;
        else
            client_kill(client);
        killed++;
    }
    pthread_mutex_unlock(&clients->mutex);

    if (call->argc > 3)
        reply_int(call->out, killed);
    else if (killed)
        reply_ok(call->out);
    else
        call_error(call, "ERR No such client");
}

static void run_reply(struct call *call)
{
    static const char *const words[] = {"on", "off", "skip", NULL};
    static const unsigned char modes[] = {REPLIES_ON, REPLIES_OFF, SKIP_NEXT_REPLY};
    struct client *client = call_client(call);
    int choice;

    if (!choice_or_error(call, call->argv[2], words, &choice))
        return;
    if (modes[choice] != SKIP_NEXT_REPLY || client->reply_mode != REPLIES_OFF)
        client->reply_mode = modes[choice];
    reply_ok(call->out);
}

static void set_switch(struct call *call, _Atomic bool *is_on)
{
    if (slice_is(call->argv[2], "on") || slice_is(call->argv[2], "off")) {
        RELAXED_STORE(*is_on, slice_is(call->argv[2], "on"));
        reply_ok(call->out);
    } else {
        call_error(call, SYNTAX_ERROR);
    }
}

static void run_no_evict(struct call *call)
{
    set_switch(call, &call_client(call)->no_evict);
}

static void run_no_touch(struct call *call)
{
    set_switch(call, &call_client(call)->no_touch);
    store_set_peeking(call->store, RELAXED_LOAD(call_client(call)->no_touch));
}

/* CLIENT PAUSE locks every shard, so that no write is under way when it replies. A second pause can
 * only lengthen the first, or extend it to reads. */
static void run_pause(struct call *call)
{
    struct server *server = call_server(call);
    bool pauses_reads = call->argc == 3 || slice_is(call->argv[3], "all");
    msec_t old = atomic_load(&server->paused_until), until;

    if (call->argc > 4) {
        call_subcommand_error(call);
    } else if (!pauses_reads && !slice_is(call->argv[3], "write")) {
        call_error(call, "ERR CLIENT PAUSE mode must be WRITE or ALL");
    } else if (timeout_or_error(call, call->argv[2], &until)) {
        atomic_store(&server->pauses_reads,
                     pauses_reads || (old > call->now && server->pauses_reads));
        atomic_store(&server->paused_until, MAX(until, old));
        reply_ok(call->out);
    }
}

/* A pause with no end is FAILOVER's, which only that may lift. */
static void run_unpause(struct call *call)
{
    if (atomic_load(&call_server(call)->paused_until) != NO_WAIT_DEADLINE)
        atomic_store(&call_server(call)->paused_until, 0);
    server_wake(call_server(call), WAIT_PAUSE);
    reply_ok(call->out);
}

static void run_unblock(struct call *call)
{
    struct clients *clients = &call_server(call)->clients;
    bool with_error = call->argc == 4 && slice_is(call->argv[3], "error");
    int64_t id;

    if (call->argc > 4) {
        call_subcommand_error(call);
        return;
    }
    if (call->argc == 4 && !with_error && !slice_is(call->argv[3], "timeout")) {
        call_error(call, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
        return;
    }
    if (!int_or_error(call, call->argv[2], &id))
        return;
    pthread_mutex_lock(&clients->mutex);

    const struct client *client = clients_find_locked(clients, (uint64_t)id);
    bool is_waiting = client && client_is_waiting(client);

    if (is_waiting) {
        atomic_store(&receiver_of(client)->unblocking,
                     with_error ? UNBLOCKED_WITH_ERROR : UNBLOCKED_AS_TIMEOUT);
        waiters_wake(receiver_of(client));
    }
    pthread_mutex_unlock(&clients->mutex);
    reply_int(call->out, is_waiting);
}

static const struct command subcommands[] = {
    {"client|id", run_id, 2, FAST | NO_SCRIPT, .summary = "Get this connection's id"},
    {"client|setname", run_setname, 3, FAST | NO_SCRIPT, .usage = "name",
     .summary = "Name this connection"},
    {"client|getname", run_getname, 2, FAST | NO_SCRIPT, .summary = "Get this connection's name"},
    {"client|setinfo", run_setinfo, 4, FAST | NO_SCRIPT, .usage = "LIB-NAME|LIB-VER value",
     .summary = "Say which library this connection uses"},
    {"client|info", run_info, 2, NO_SCRIPT, .summary = "Describe this connection"},
    {"client|list", run_list, -2, ADMIN, .usage = "[TYPE type|ID id [id ...]]",
     .summary = "Describe the connections"},
    {"client|kill", run_kill, -3, ADMIN,
     .usage = "address|[ID id] [TYPE type] [USER name] [ADDR address] [LADDR address] "
              "[SKIPME yes|no] [MAXAGE seconds]",
     .summary = "Close connections"},
    {"client|reply", run_reply, 3, FAST | NO_SCRIPT, .usage = "ON|OFF|SKIP",
     .summary = "Turn this connection's replies on or off, or skip the next"},
    {"client|no-evict", run_no_evict, 3, ADMIN, .usage = "ON|OFF",
     .summary = "Give this connection longer before it is closed for stalling"},
    {"client|no-touch", run_no_touch, 3, FAST | NO_SCRIPT, .usage = "ON|OFF",
     .summary = "Keep this connection's reads from marking keys as recently used"},
    {"client|pause", run_pause, -3, ADMIN | ALL_SHARDS, .usage = "milliseconds [WRITE|ALL]",
     .summary = "Hold back all commands, or those that write, for a time"},
    {"client|unpause", run_unpause, 2, ADMIN | ALL_SHARDS, .summary = "End a pause"},
    {"client|unblock", run_unblock, -3, ADMIN, .usage = "id [TIMEOUT|ERROR]",
     .summary = "End another connection's blocking pop"},
    {"client|tracking", run_client_tracking, -3, NO_SCRIPT,
     .usage = "ON|OFF [REDIRECT id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
     .summary = "Be told when keys that this connection has read change"},
    {"client|caching", run_client_caching, 3, FAST | NO_SCRIPT, .usage = "YES|NO",
     .summary = "Track the keys of the next command, or do not"},
    {"client|getredir", run_client_getredir, 2, FAST | NO_SCRIPT,
     .summary = "Get the id of the connection that gets this one's invalidations"},
    {"client|trackinginfo", run_client_trackinginfo, 2, NO_SCRIPT,
     .summary = "Describe this connection's tracking"},
    HELP_OF("client"),
    {0},
};

const struct command client_commands[] = {
    {"client", .arity = -2, .summary = "Work on connections", .subcommands = subcommands},
    {0},
};
