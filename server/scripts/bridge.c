#include "server/scripts/bridge.h"

#include <stdio.h>

#include "protocol/number.h"
#include "server/dispatch/permissions.h"
#include "server/scripts/script_cache.h"
#include "server/system/log.h"
#include "server/system/memory.h"
#include "server/version.h"

#define MAX_LOGGED 512
#define REPL_ALL 3

static struct bridge *bridge_of(lua_State *L)
{
    return lua_touserdata(L, lua_upvalueindex(1));
}

static bool grow_replies(struct output *out, size_t more)
{
    struct bridge *bridge = (struct bridge *)out;
    struct guard *guard = bridge->guard;
    size_t capacity = MIN(out->len + out->len / 2 + more, guard->limit);
    bool is_small = out->data == bridge->small_reply;

    if (!guard_allows(guard, out->len + more))
        return false;

    char *data = memory_realloc(is_small ? NULL : out->data, capacity);

    if (!data) {
        guard->stop = STOP_MAXMEMORY;
        return false;
    }
    if (is_small)
        memcpy(data, out->data, out->len);
    out->data = data;
    out->capacity = capacity;
    return true;
}

void bridge_begin(struct bridge *bridge, struct guard *guard, struct isolation *isolation)
{
    bridge->replies = output_fixed(bridge->small_reply, sizeof bridge->small_reply);
    bridge->replies.grow = grow_replies;
    bridge->guard = guard;
    bridge->isolation = isolation;
    bridge->call = isolation->call;
    bridge->many_arguments = NULL;
}

void bridge_end(struct bridge *bridge)
{
    if (bridge->replies.data != bridge->small_reply)
        memory_free(bridge->replies.data);
    if (bridge->many_arguments)
        memory_free(bridge->many_arguments);
}

static int push_error(lua_State *L, const char *text)
{
    lua_pushfstring(L, "ERR %s", text);
    value_wrap(L, "err");
    return 1;
}

static int raise_error(lua_State *L, const char *text)
{
    push_error(L, text);
    return lua_error(L);
}

/* Lua's own conversion would keep only 14 digits. Adding 0 drops the sign of -0, as Redis does. */
static void number_to_string(lua_State *L, int at)
{
    char text[MAX_DOUBLE_TEXT];

    push_slice(L, (struct slice){text, format_double(text, lua_tonumber(L, at) + 0.0)});
    lua_replace(L, at);
}

static void reserve_arguments(lua_State *L, struct bridge *bridge, size_t count,
                              struct slice **argv, uint64_t **hashes)
{
    void *many = memory_realloc(bridge->many_arguments, count * (sizeof **argv + sizeof **hashes));

    if (!many)
        guard_stop(L, STOP_MAXMEMORY);
    *argv = bridge->many_arguments = many;
    *hashes = (uint64_t *)(*argv + count);
}

/* Builds a request that points into the strings on the Lua stack. Returns an error message, or NULL
 * on success. */
static const char *read_request(lua_State *L, struct bridge *bridge, struct request *request)
{
    int count = lua_gettop(L);

    if (!count)
        return "Please specify at least one argument for this redis lib call";

    struct slice *argv = bridge->argv;
    uint64_t *hashes = bridge->hashes;
    size_t max_len = MAX(call_max_value(bridge->call), STORE_MAX_KEY);

    if (count > FEW_ARGUMENTS)
        reserve_arguments(L, bridge, (size_t)count, &argv, &hashes);
    for (int at = 1; at <= count; at++) {
        int type = lua_type(L, at);

        if (type == LUA_TNUMBER)
            number_to_string(L, at);
        else if (type != LUA_TSTRING)
            return "Lua redis lib command arguments must be strings or integers";
        argv[at - 1] = to_slice(L, at);
        if (argv[at - 1].len > max_len) {
            call_refuse(bridge->call,
                        "ERR key or value exceeds maximum allowed size (max-value-size)");
            guard_stop(L, STOP_REFUSED);
        }
    }
    *request = (struct request){.argc = count, .argv = argv, .hashes = hashes};
    request_prepare(request, bridge->call);
    return NULL;
}

static bool is_unknown(const struct request *request)
{
    return request->refusal == UNKNOWN_COMMAND || request->refusal == UNKNOWN_SUBCOMMAND;
}

static const char *check_script_request(const struct bridge *bridge, const struct request *request)
{
    if (is_unknown(request))
        return "Unknown Redis command called from script";
    if (request->refusal == WRONG_ARITY)
        return "Wrong number of args calling Redis command from script";
    if (request->command->flags & (NO_SCRIPT | ADMIN))
        return "This Redis command is not allowed from script";
    if (request->command->flags & (WRITES | MAY_WRITE) && bridge->read_only)
        return "Write commands are not allowed from read-only scripts.";
    return NULL;
}

static void lock_and_keep_keys(lua_State *L, struct bridge *bridge, const struct request *request)
{
    enum isolation_result result;

    while ((result = isolation_lock(bridge->isolation, request)) == SHARDS_AWAITED)
        guard_check(L);
    if (result == SHARDS_CONFLICT)
        guard_stop(L, STOP_CONFLICT);
    request_keep_keys(request, bridge->call->store);
}

/* Must not raise a Lua error: its longjmp() would abandon the command half way. */
static void run_request(struct bridge *bridge, const struct request *request)
{
    struct call *call = bridge->call;
    struct output *out = call->out;

    output_rewind(&bridge->replies, 0);
    if (!output_reserve(&bridge->replies, REPLY_SMALL))
        return;
    call->out = &bridge->replies;
    call_context(call)->is_in_script = true;
    request_run_nested(request, call);
    call_context(call)->is_in_script = false;
    call->out = out;
}

/* Runs the command on the Lua stack and pushes its reply. Returns false if the reply is an
 * error. */
static bool run_command(lua_State *L)
{
    struct bridge *bridge = bridge_of(L);
    struct request request;
    const char *refusal = read_request(L, bridge, &request);

    if (refusal || (refusal = check_script_request(bridge, &request))) {
        push_error(L, refusal);
        return false;
    }
    if (request.refusal == ACCEPTED)
        lock_and_keep_keys(L, bridge, &request);
    run_request(bridge, &request);
    /* With no stop, the command has asked to run again; see call_retry(). */
    if (bridge->replies.failed)
        guard_stop(L, bridge->guard->stop ? bridge->guard->stop : STOP_CONFLICT);
    if (call_context(bridge->call)->is_refused)
        guard_stop(L, STOP_REFUSED);
    lua_settop(L, 0); /* the arguments may have filled the stack */
    value_push(L, bridge->replies.data);
    return bridge->replies.data[0] != '-';
}

static int run_call(lua_State *L)
{
    return run_command(L) ? 1 : lua_error(L);
}

static int run_pcall(lua_State *L)
{
    run_command(L);
    return 1;
}

static int run_acl_check_cmd(lua_State *L)
{
    struct request request;
    const char *refusal = read_request(L, bridge_of(L), &request);

    if (refusal)
        return raise_error(L, refusal);
    if (is_unknown(&request))
        return raise_error(L, "Invalid command passed to redis.acl_check_cmd()");
    lua_pushboolean(
        L,
        request.refusal != KEY_TOO_LONG &&
            user_check_request(call_client(bridge_of(L)->call)->user, &request).reason == ALLOWED);
    return 1;
}

static bool has_one_string(lua_State *L)
{
    return lua_gettop(L) == 1 && lua_type(L, 1) == LUA_TSTRING;
}

static int run_status_reply(lua_State *L)
{
    if (!has_one_string(L))
        return push_error(L, "wrong number or type of arguments");
    value_wrap(L, "ok");
    return 1;
}

/* If the text has several words, the first is the error's code. A single word gets the code ERR. */
static int run_error_reply(lua_State *L)
{
    if (!has_one_string(L))
        return push_error(L, "wrong number or type of arguments");

    const char *text = to_slice(L, 1).data;

    text += *text == '-';

    const char *space = strchr(text, ' '), *message = space ? space + 1 : text;

    push_slice(L, space ? (struct slice){text, (size_t)(message - text)} : slice_of("ERR "));
    push_slice(L, without_final_newlines(message + strspn(message, "\r\n")));
    lua_concat(L, 2);
    value_wrap(L, "err");
    return 1;
}

static int run_sha1hex(lua_State *L)
{
    if (lua_gettop(L) != 1)
        return raise_error(L, "wrong number of arguments");

    struct digest digest = digest_of(to_slice(L, 1));

    lua_pushstring(L, digest.hex);
    return 1;
}

static int run_log(lua_State *L)
{
    char text[MAX_LOGGED];
    size_t len = 0;

    if (lua_gettop(L) < 2)
        return raise_error(L, "redis.log() requires two arguments or more.");
    if (!lua_isnumber(L, 1))
        return raise_error(L, "First argument must be a number (log level).");

    double level = lua_tonumber(L, 1);

    if (!(level >= LOG_DEBUG && level <= LOG_WARNING))
        return raise_error(L, "Invalid log level.");
    for (int at = 2; at <= lua_gettop(L) && len < sizeof text; at++)
        len += (size_t)snprintf(text + len, sizeof text - len, " %.*s", MAX_LOGGED,
                                to_slice(L, at).data);
    log_line((enum log_level)level, "script:%s%s", text, len < sizeof text ? "" : "...");
    return 0;
}

static int run_setresp(lua_State *L)
{
    if (lua_gettop(L) != 1)
        return raise_error(L, "redis.setresp() requires one argument.");

    double version = lua_tonumber(L, 1);

    if (version != 2 && version != 3)
        return raise_error(L, "RESP version must be 2 or 3.");
    bridge_of(L)->replies.resp3 = version == 3;
    return 0;
}

/* Replicas get every effect of a script, so replicate_commands() and set_repl() do nothing. */
static int run_replicate_commands(lua_State *L)
{
    lua_pushboolean(L, true);
    return 1;
}

static int run_set_repl(lua_State *L)
{
    if (lua_gettop(L) != 1)
        return raise_error(L, "redis.set_repl() requires one argument.");

    double flags = lua_tonumber(L, 1);

    if (!(flags >= 0 && flags <= REPL_ALL))
        return raise_error(
            L, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
    return 0;
}

/* breakpoint() and debug() act as they do in Redis outside its debugger. */
static int run_breakpoint(lua_State *L)
{
    lua_pushboolean(L, false);
    return 1;
}

static int run_debug(lua_State *L)
{
    (void)L;
    return 0;
}

static const luaL_Reg functions[] = {
    {"call", run_call},
    {"pcall", run_pcall},
    {"status_reply", run_status_reply},
    {"error_reply", run_error_reply},
    {"sha1hex", run_sha1hex},
    {"log", run_log},
    {"setresp", run_setresp},
    {"replicate_commands", run_replicate_commands},
    {"set_repl", run_set_repl},
    {"acl_check_cmd", run_acl_check_cmd},
    {"breakpoint", run_breakpoint},
    {"debug", run_debug},
    {0},
};

static const struct constant {
    const char *name;
    int value;
} constants[] = {
    {"LOG_DEBUG", LOG_DEBUG},
    {"LOG_VERBOSE", LOG_VERBOSE},
    {"LOG_NOTICE", LOG_NOTICE},
    {"LOG_WARNING", LOG_WARNING},
    {"REPL_NONE", 0},
    {"REPL_AOF", 1},
    {"REPL_SLAVE", 2},
    {"REPL_REPLICA", 2},
    {"REPL_ALL", REPL_ALL},
    {"REDIS_VERSION_NUM", REDIS_VERSION_NUM},
    {0},
};

void bridge_push_table(lua_State *L, struct bridge *bridge)
{
    lua_newtable(L);
    lua_pushlightuserdata(L, bridge);
    luaL_openlib(L, NULL, functions, 1);
    for (const struct constant *constant = constants; constant->name; constant++) {
        lua_pushinteger(L, constant->value);
        lua_setfield(L, -2, constant->name);
    }
    lua_pushstring(L, REDIS_VERSION);
    lua_setfield(L, -2, "REDIS_VERSION");
}
