#include "server/scripts/bridge.h"

#include <stdio.h>

#include "server/dispatch/dispatch.h"
#include "server/scripts/script_cache.h"
#include "server/system/log.h"
#include "server/version.h"

#define MAX_LOGGED 512

static struct bridge *bridge_of(lua_State *L)
{
    return lua.touserdata(L, lua_upvalueindex(1));
}

static bool grow_replies(struct output *out, size_t more)
{
    struct guard *guard = ((struct bridge *)out)->guard;
    size_t capacity = out->len + out->len / 2 + more;
    bool allowed = out->len + more <= guard->limit;
    char *data = allowed ? memory_realloc(out->data, MIN(capacity, guard->limit)) : NULL;

    if (!data) {
        guard->stop = allowed ? STOP_MAXMEMORY : STOP_SCRIPT_MEMORY;
        return false;
    }
    out->data = data;
    out->capacity = MIN(capacity, guard->limit);
    return true;
}

void bridge_begin(struct bridge *bridge, struct guard *guard, struct call *call, bool read_only)
{
    *bridge = (struct bridge){
        .replies.grow = grow_replies, .guard = guard, .call = call, .read_only = read_only};
}

void bridge_end(struct bridge *bridge)
{
    memory_free(bridge->replies.data);
    memory_free(bridge->arguments);
}

static int push_error(lua_State *L, const char *text)
{
    lua.pushfstring(L, "ERR %s", text);
    value_wrap(L, "err");
    return 1;
}

static int raise_error(lua_State *L, const char *text)
{
    push_error(L, text);
    return lua.error(L);
}

/* Uses 17 significant digits, since Lua's own conversion would keep only 14. */
static void number_to_string(lua_State *L, int at)
{
    char text[32];

    snprintf(text, sizeof text, "%.17g", lua.tonumber(L, at));
    lua.pushstring(L, text);
    lua.replace(L, at);
}

/* Builds a request that points into the strings on the Lua stack. Returns an error message, or NULL
 * on success. */
static const char *read_request(lua_State *L, struct bridge *bridge, struct request *request)
{
    int count = lua.gettop(L);

    if (!count)
        return "Please specify at least one argument for this redis lib call";

    struct slice *argv =
        memory_realloc(bridge->arguments, count * (sizeof *argv + sizeof(uint64_t)));

    if (!argv) {
        guard_stop(L, STOP_MAXMEMORY);
        __builtin_unreachable();
    }
    bridge->arguments = argv;
    for (int at = 1; at <= count; at++) {
        if (lua.type(L, at) == LUA_TNUMBER)
            number_to_string(L, at);
        if (lua.type(L, at) != LUA_TSTRING)
            return "Lua redis lib command arguments must be strings or integers";
        argv[at - 1] = to_slice(L, at);
        if (argv[at - 1].len > MAX(call_max_value(bridge->call), STORE_MAX_KEY))
            return "key or value exceeds maximum allowed size (max-value-size)";
    }
    *request = (struct request){.argc = count, .argv = argv, .hashes = (uint64_t *)(argv + count)};
    request_prepare(request, bridge->call);
    return NULL;
}

static const char *check_script_request(const struct bridge *bridge, const struct request *request)
{
    if (request->refusal == UNKNOWN_COMMAND || request->refusal == UNKNOWN_SUBCOMMAND)
        return "Unknown Redis command called from script";
    if (request->refusal == WRONG_ARITY)
        return "Wrong number of args calling Redis command from script";
    if (request->command->flags & (NO_SCRIPT | ADMIN))
        return "This Redis command is not allowed from script";
    if (request->command->flags & WRITES && bridge->read_only)
        return "Write commands are not allowed from read-only scripts.";
    return NULL;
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
    request_run_nested(request, call);
    call->out = out;
    bridge->has_written |= request->command->flags & WRITES;
    call_context(call)->is_committed |= bridge->has_written;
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
    run_request(bridge, &request);
    if (bridge->replies.failed)
        guard_stop(L, bridge->guard->stop ? bridge->guard->stop : STOP_MAXMEMORY);
    value_push(L, bridge->replies.data);
    return bridge->replies.data[0] != '-';
}

static int run_call(lua_State *L)
{
    return run_command(L) ? 1 : lua.error(L);
}

static int run_pcall(lua_State *L)
{
    run_command(L);
    return 1;
}

static bool has_one_string(lua_State *L)
{
    return lua.gettop(L) == 1 && lua.type(L, 1) == LUA_TSTRING;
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
    if (!strchr(text, ' '))
        return push_error(L, text);
    lua.pushstring(L, text);
    value_wrap(L, "err");
    return 1;
}

static int run_sha1hex(lua_State *L)
{
    if (lua.gettop(L) != 1)
        return raise_error(L, "wrong number of arguments");

    struct digest digest = digest_of(to_slice(L, 1));

    lua.pushstring(L, digest.hex);
    return 1;
}

static int run_log(lua_State *L)
{
    char text[MAX_LOGGED];
    size_t len = 0;

    if (lua.gettop(L) < 2)
        return raise_error(L, "redis.log() requires two arguments or more.");
    if (!lua.isnumber(L, 1))
        return raise_error(L, "First argument must be a number (log level).");

    double level = lua.tonumber(L, 1);

    if (!(level >= LOG_DEBUG && level <= LOG_WARNING))
        return raise_error(L, "Invalid debug level.");
    for (int at = 2; at <= lua.gettop(L) && len < sizeof text; at++)
        len += (size_t)snprintf(text + len, sizeof text - len, " %.*s", MAX_LOGGED,
                                to_slice(L, at).data);
    log_line((enum log_level)level, "script:%s%s", text, len < sizeof text ? "" : "...");
    return 0;
}

static int run_setresp(lua_State *L)
{
    if (lua.gettop(L) != 1)
        return raise_error(L, "redis.setresp() requires one argument.");

    double version = lua.tonumber(L, 1);

    if (version != 2 && version != 3)
        return raise_error(L, "RESP version must be 2 or 3.");
    bridge_of(L)->replies.resp3 = version == 3;
    return 0;
}

/* plrud has no replicas, so replicate_commands() and set_repl() do nothing. */
static int run_replicate_commands(lua_State *L)
{
    lua.pushboolean(L, true);
    return 1;
}

static int run_set_repl(lua_State *L)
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
    {"REPL_ALL", 3},
    {"REDIS_VERSION_NUM", 0x070000},
    {0},
};

void bridge_push_table(lua_State *L, struct bridge *bridge)
{
    lua.createtable(L, 0, 0);
    for (const luaL_Reg *function = functions; function->name; function++) {
        lua.pushlightuserdata(L, bridge);
        lua.pushcclosure(L, function->func, 1);
        lua.setfield(L, -2, function->name);
    }
    for (const struct constant *constant = constants; constant->name; constant++) {
        lua.pushinteger(L, constant->value);
        lua.setfield(L, -2, constant->name);
    }
    lua.pushstring(L, REDIS_VERSION);
    lua.setfield(L, -2, "REDIS_VERSION");
}
