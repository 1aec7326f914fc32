/* CLIENT: naming, listing and closing connections. */
#include <inttypes.h>

#include "server/commands/connections/client_commands.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"

#define MAX_LABEL 512
#define MAX_LINE_BYTES (320 + 2 * MAX_ADDRESS_TEXT + CLIENT_LABELS * MAX_LABEL)

bool label_or_error(struct call *call, enum client_label label, struct slice text)
{
    static const char *const names[] = {"Client names", "lib-name", "lib-ver"};

    if (text.len > MAX_LABEL)
        return call_error(call, "ERR %s cannot be longer than %d bytes.", names[label], MAX_LABEL);
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] < '!' || text.data[i] > '~')
            return call_error(call, "ERR %s cannot contain spaces, newlines or special characters.",
                              names[label]);
    }
    return client_set_label(&call_server(call)->clients, call_client(call), label, text) ||
           call_error(call, OOM_ERROR);
}

static void run_id(struct call *call)
{
    reply_int(call->out, (int64_t)call_client(call)->id);
}

static void run_setname(struct call *call)
{
    if (label_or_error(call, LABEL_NAME, call->argv[2]))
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
        call_error(call, "ERR Unrecognized option '%.*s'", SLICE_ARGS(call->argv[2], 128));
    else if (label_or_error(call, is_name ? LABEL_LIB_NAME : LABEL_LIB_VERSION, call->argv[3]))
        reply_ok(call->out);
}

static const char *label_text(const struct client *client, enum client_label label)
{
    return client->labels[label] ? client->labels[label] : "";
}

static void describe(struct call *call, const struct client *client)
{
    char remote[MAX_ADDRESS_TEXT], local[MAX_ADDRESS_TEXT];
    const char *command = RELAXED_LOAD(client->last_command);
    int queued = (int)RELAXED_LOAD(client->queued_plus_one) - 1;

    output_printf(call->out,
                  "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%" PRId64 " idle=%" PRId64
                  " flags=%c db=%d sub=0 psub=0 ssub=0 multi=%d tot-mem=%zu cmd=%s user=default"
                  " redir=-1 resp=%d lib-name=%s lib-ver=%s\n",
                  client->id, socket_address(client->fd, REMOTE_END, remote),
                  socket_address(client->fd, LOCAL_END, local), client->fd,
                  label_text(client, LABEL_NAME), (call->now - client->connected_at) / 1000,
                  (call->now - RELAXED_LOAD(client->active_at)) / 1000, queued < 0 ? 'N' : 'x',
                  RELAXED_LOAD(client->db), queued, RELAXED_LOAD(client->account.total),
                  command ? command : "NULL", RELAXED_LOAD(client->resp3) ? 3 : 2,
                  label_text(client, LABEL_LIB_NAME), label_text(client, LABEL_LIB_VERSION));
}

static void run_info(struct call *call)
{
    describe(call, call_client(call));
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
        if (call->out->capacity - call->out->len < MAX_LINE_BYTES)
            break;
        describe(call, client);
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
    while (output_reserve(call->out, MAX_LINE_BYTES) && !list_some(call, &filter, &after))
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
            client_kill_locked(client);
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
     .usage =
         "address|[ID id] [TYPE type] [USER name] [ADDR address] [LADDR address] [SKIPME yes|no]",
     .summary = "Close connections"},
    HELP_OF("client"),
    {0},
};

const struct command client_commands[] = {
    {"client", .arity = -2, .summary = "Work on connections", .subcommands = subcommands},
    {0},
};
