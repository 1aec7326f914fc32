/* Commands on the calling connection: PING, ECHO, HELLO, AUTH, SELECT, RESET and QUIT. */
#include "protocol/number.h"
#include "server/commands/connections/client_commands.h"
#include "server/commands/families.h"
#include "server/dispatch/permissions.h"
#include "server/dispatch/transaction.h"
#include "server/push/hub.h"
#include "server/state/client.h"
#include "server/version.h"

static void run_ping(struct call *call)
{
    if (call->argc > 2) {
        call_wrong_arity(call);
    } else if (UNLIKELY(RELAXED_LOAD(call_client(call)->subscriptions)) && !call->out->resp3) {
        reply_array(call->out, 2);
        reply_string(call->out, "pong");
        reply_bulk(call->out, call->argc == 2 ? call->argv[1] : slice_of(""));
    } else if (call->argc == 2) {
        reply_bulk(call->out, call->argv[1]);
    } else {
        reply_status(call->out, "PONG");
    }
}

static void run_echo(struct call *call)
{
    reply_bulk(call->out, call->argv[1]);
}

static void select_db(struct call *call, unsigned db)
{
    RELAXED_STORE(call_client(call)->db, (unsigned char)db);
    store_select(call->store, db);
}

static void set_resp3(struct call *call, bool resp3)
{
    RELAXED_STORE(call_client(call)->resp3, resp3);
    call->out->resp3 = resp3;
}

static void run_select(struct call *call)
{
    unsigned db;

    if (db_or_error(call, call->argv[1], &db)) {
        select_db(call, db);
        reply_ok(call->out);
    }
}

static bool log_in_or_error(struct call *call, struct slice user, struct slice password)
{
    return log_in(call, user, password) ||
           call_error(call, "WRONGPASS invalid username-password pair or user is disabled.");
}

static bool default_user_has_password(struct server *server)
{
    struct user *user = users_get(&server->users, &server->clients, slice_of(DEFAULT_USER));
    bool has_password = !user->takes_any_password;

    user_release(user);
    return has_password;
}

static void run_auth(struct call *call)
{
    if (call->argc > 3)
        call_error(call, SYNTAX_ERROR);
    else if (call->argc == 2 && !default_user_has_password(call_server(call)))
        call_error(call, "ERR AUTH <password> called without any password configured for the "
                         "default user. Are you sure your configuration is correct?");
    else if (log_in_or_error(call, call->argc == 3 ? call->argv[1] : slice_of(DEFAULT_USER),
                             call->argv[call->argc - 1]))
        reply_ok(call->out);
}

/* Finds the arguments of HELLO's options. One that is not given stays NULL. */
static bool hello_syntax_or_error(struct call *call, const struct slice **login,
                                  const struct slice **name)
{
    for (size_t at = 2; at < call->argc; at++) {
        size_t left = call->argc - at - 1;

        if (slice_is(call->argv[at], "auth") && left >= 2) {
            *login = &call->argv[at + 1];
            at += 2;
        } else if (slice_is(call->argv[at], "setname") && left >= 1) {
            *name = &call->argv[++at];
            if (!valid_label_or_error(call, CLIENT_NAMES, **name))
                return false;
        } else {
            return call_error(call, "ERR Syntax error in HELLO option '%.*s'",
                              SLICE_ARGS(call->argv[at], MAX_QUOTED));
        }
    }
    return true;
}

static bool hello_options_or_error(struct call *call)
{
    const struct slice *login = NULL, *name = NULL;

    if (!hello_syntax_or_error(call, &login, &name) ||
        (login && !log_in_or_error(call, login[0], login[1])))
        return false;
    if (client_needs_auth(call_client(call)))
        return call_error(call,
                          "NOAUTH HELLO must be called with the client already authenticated, "
                          "otherwise the HELLO <proto> AUTH <user> <pass> option can be used to "
                          "authenticate the client and select the RESP protocol version at the "
                          "same time");
    return !name || label_or_error(call, LABEL_NAME, *name);
}

static void reply_hello(struct call *call)
{
    struct map_reply map = map_begin(call->out);

    reply_string(map_field(&map, "server"), "redis");
    reply_string(map_field(&map, "version"), REDIS_VERSION);
    reply_int(map_field(&map, "proto"), call->out->resp3 ? 3 : 2);
    reply_int(map_field(&map, "id"), (int64_t)call_client(call)->id);
    reply_string(map_field(&map, "mode"), call_is_in_cluster(call) ? "cluster" : "standalone");
    reply_string(map_field(&map, "role"), *call_config(call)->replicaof ? "replica" : "master");
    reply_array(map_field(&map, "modules"), 0);
    map_end(&map);
}

static void run_hello(struct call *call)
{
    int64_t version = call->out->resp3 ? 3 : 2;

    if (call->argc > 1 && !parse_int(call->argv[1], &version)) {
        call_error(call, "ERR Protocol version is not an integer or out of range");
    } else if (version != 2 && version != 3) {
        call_error(call, "NOPROTO unsupported protocol version");
    } else if (hello_options_or_error(call)) {
        set_resp3(call, version == 3);
        reply_hello(call);
    }
}

static void run_reset(struct call *call)
{
    call_client(call)->reply_mode = REPLIES_ON;
    RELAXED_STORE(call_client(call)->no_evict, false);
    RELAXED_STORE(call_client(call)->no_touch, false);
    store_set_peeking(call->store, false);
    transaction_discard(call);
    hub_reset_client(call_hub(call), call_client(call));
    log_out(call_server(call), call_client(call));
    select_db(call, 0);
    set_resp3(call, false);
    label_or_error(call, LABEL_NAME, slice_of(""));
    reply_status(call->out, "RESET");
}

static void run_quit(struct call *call)
{
    call_client(call)->quitting = true;
    reply_ok(call->out);
}

const struct command connection_commands[] = {
    {"ping", run_ping, -1, FAST | WHILE_SUBSCRIBED | NO_LOADING, .usage = "[message]",
     .summary = "Check that the server answers"},
    {"echo", run_echo, 2, FAST, .usage = "message", .summary = "Get a message back"},
    {"hello", run_hello, -1, FAST | NO_AUTH | WHILE_BUSY | HAS_SECRETS | NO_SCRIPT,
     .usage = "[2|3 [AUTH username password] [SETNAME name]]",
     .summary = "Choose the protocol and describe the server"},
    {"auth", run_auth, -2, FAST | NO_AUTH | WHILE_BUSY | HAS_SECRETS | NO_SCRIPT,
     .usage = "[username] password", .summary = "Give the password"},
    {"select", run_select, 2, FAST, .usage = "index", .summary = "Choose a database"},
    {"reset", run_reset, 1, FAST | NO_AUTH | WHILE_BUSY | NO_QUEUE | NO_SCRIPT | WHILE_SUBSCRIBED,
     .summary = "Make this connection as if it were new"},
    {"quit", run_quit, -1, FAST | NO_AUTH | WHILE_BUSY | NO_QUEUE | NO_SCRIPT | WHILE_SUBSCRIBED,
     .summary = "Close this connection"},
    {0},
};
