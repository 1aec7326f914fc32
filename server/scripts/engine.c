#include "server/scripts/engine.h"

#include <inttypes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "server/scripts/bridge.h"
#include "server/scripts/lua/sandbox.h"
#include "server/scripts/script_cache.h"

/* The size of Lua and libm, until they are loaded and can be measured. */
#define LIBRARY_ESTIMATE (320 * KIB) /* until the library is loaded and can be measured */
#define GARBAGE_KEPT (256 * KIB)
#define MAX_SCRIPTS 4096
#define CACHE_SHARE 4   /* cached scripts may use 1/4 of script-memory */
#define CLEANER "clean" /* the registry key of clean_protected() */

struct engine {
    struct server *server;
    struct guard guard;
    struct bridge bridge;
    struct script_cache cache;
    size_t memory; /* script-memory, as of the latest script */
    bool has_sandbox;
};

/* The context of one running script. */
struct script_run {
    struct engine *engine;
    struct call *call;
    const struct invocation *invocation;
};

/* Counts memory outside the heap (Lua's code and stack) against maxmemory: allocates a heap block
 * of that size, and discards the block's pages so that they are not resident. */
static bool charge_memory(void **block, size_t bytes)
{
    size_t page = (size_t)getpagesize();
    char *charged = memory_realloc(*block, bytes + 2 * page);

    if (!charged)
        return false;
    *block = charged;
    madvise(charged + (page - (uintptr_t)charged % page), bytes, MADV_DONTNEED);
    return true;
}

static bool load_lua_or_error(struct call *call, struct stack *stack)
{
    size_t before = memory_of_program(0);
    void *charge = NULL;
    struct error_text err;

    if (!charge_memory(&charge, SCRIPT_STACK + LIBRARY_ESTIMATE))
        return call_error(call, OOM_ERROR);
    if (!liblua_load(&err))
        call_error(call, "ERR %s", err.text);
    else if (!charge_memory(&charge, SCRIPT_STACK + memory_of_program(0) - before) ||
             !stack_open(stack))
        call_error(call, OOM_ERROR);
    else
        return true;
    memory_free(charge);
    return false;
}

/* Creates the engine, which is never freed. */
static bool open_or_error(struct call *call)
{
    struct engine *engine = memory_alloc(sizeof *engine);

    if (!engine)
        return call_error(call, OOM_ERROR);
    *engine = (struct engine){.server = call_server(call)};
    cache_init(&engine->cache);
    if (!load_lua_or_error(call, &engine->guard.stack)) {
        memory_free(engine);
        return false;
    }
    call_server(call)->engine = engine;
    return true;
}

static void publish_stats(const struct engine *engine)
{
    RELAXED_STORE(engine->server->lua_bytes, engine->guard.used);
    RELAXED_STORE(engine->server->script_count, engine->cache.count);
}

/* Cached functions are in the registry, keyed by digest. luaL_ref() would use integer keys, which a
 * failed allocation can lose: see guard.h. */
static void drop_function(lua_State *L, struct digest digest)
{
    lua.pushnil(L);
    lua.setfield(L, LUA_REGISTRYINDEX, digest.hex);
}

static void make_room_in_cache(lua_State *L, struct engine *engine, size_t bytes)
{
    struct script_cache *cache = &engine->cache;

    while (cache->count == MAX_SCRIPTS ||
           (cache->count && cache->bytes + bytes > engine->memory / CACHE_SHARE))
        drop_function(L, cache_evict(cache));
}

static struct script *compile_or_error(lua_State *L, const struct script_run *run)
{
    struct engine *engine = run->engine;
    struct script script = {.digest = run->invocation->digest};
    struct slice source = *run->invocation->source;
    struct error_text err;

    if (!shebang_parse(&source, &script.access, &err)) {
        call_error(run->call, "ERR %s", err.text);
        return NULL;
    }
    make_room_in_cache(L, engine, source.len);

    size_t before = engine->guard.ever_allocated;

    if (guard_compile(L, source, "@user_script") != 0) {
        call_error(run->call, "ERR Error compiling script (new function): %s",
                   to_slice(L, -1).data);
        return NULL;
    }
    /* Count at least the source's length, since compiling allocates nothing for strings that Lua
     * has already interned, but the script keeps them alive. */
    script.bytes = sizeof script + MAX(engine->guard.ever_allocated - before, source.len);
    make_room_in_cache(L, engine, script.bytes);
    lua.setfield(L, LUA_REGISTRYINDEX, script.digest.hex);

    struct script *cached = cache_add(&engine->cache, &script);

    if (!cached) {
        drop_function(L, script.digest);
        call_error(run->call, OOM_ERROR);
    }
    return cached;
}

static void set_array(lua_State *L, const char *name, const struct slice *items, size_t count)
{
    lua.createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        guard_push_slice(L, items[i]);
        lua.rawseti(L, -2, (int)i + 1);
    }
    sandbox_set(L, name);
}

/* Pushes and returns the message for the error value in argument 1, starting with an error code. */
static const char *push_error_text(lua_State *L)
{
    int type = lua.type(L, 1);

    if (type == LUA_TTABLE && push_field(L, 1, "err") == LUA_TSTRING)
        return to_slice(L, -1).data;
    if (type == LUA_TSTRING || type == LUA_TNUMBER)
        return lua.pushfstring(L, "ERR %s", to_slice(L, 1).data);
    if (type == LUA_TBOOLEAN)
        return lua.pushfstring(L, "ERR %s", lua.toboolean(L, 1) ? "true" : "false");
    return lua.pushfstring(L, "ERR %s", type == LUA_TNIL ? "nil" : "unknown error");
}

/* The message handler for lua_pcall(): appends the script's digest (the upvalue) and the line of
 * the error, before the stack is unwound. */
static int describe_error(lua_State *L)
{
    lua_Debug frame;

    if (guard_of(L)->stop)
        return 1;

    const char *text = push_error_text(L);

    for (int level = 1; lua.getstack(L, level, &frame); level++) {
        lua.getinfo(L, "Sl", &frame);
        if (frame.currentline > 0) {
            lua.pushfstring(L, "%s script: %s, on %s:%d.", text,
                            to_slice(L, lua_upvalueindex(1)).data, frame.source, frame.currentline);
            break;
        }
    }
    return 1;
}

static void execute(lua_State *L, const struct script_run *run, const struct script *script)
{
    const struct invocation *invocation = run->invocation;
    struct bridge *bridge = &run->engine->bridge;

    bridge->read_only |= script->access == ACCESS_READS;
    set_array(L, "KEYS", invocation->keys, invocation->key_count);
    set_array(L, "ARGV", invocation->args, invocation->arg_count);
    lua.pushstring(L, script->digest.hex);
    lua.pushcclosure(L, describe_error, 1);
    lua.getfield(L, LUA_REGISTRYINDEX, script->digest.hex);

    int status = lua.pcall(L, 0, 1, -2), result = lua.gettop(L);

    if (status != 0) {
        call_error(run->call, "%s%s", status == LUA_ERRRUN ? "" : "ERR ", to_slice(L, -1).data);
    } else if (lua.type(L, result) == LUA_TTABLE && push_field(L, result, "err") == LUA_TSTRING) {
        call_error(run->call, "%s", to_slice(L, -1).data);
    } else {
        lua.settop(L, result);
        value_reply(L, run->call->out, bridge->replies.resp3);
    }
}

/* Drops the script's KEYS and ARGV. If there is much garbage, collects it now, so that the memory
 * is available for keys again. */
static int clean_protected(lua_State *L)
{
    struct engine *engine = lua.touserdata(L, lua_upvalueindex(1));
    size_t slack = engine->cache.bytes / 2 + MIN(GARBAGE_KEPT, engine->memory / 4);

    sandbox_reset(L);
    if (engine->guard.used > engine->cache.bytes + slack)
        guard_collect(L);
    return 0;
}

/* Creates the sandbox. The closure for clean_protected() is created now, since a script may leave
 * no memory to create it later. */
static void set_up_state(lua_State *L, struct engine *engine)
{
    bridge_push_table(L, &engine->bridge);
    sandbox_open(L);
    sandbox_reset(L);
    lua.pushlightuserdata(L, engine);
    lua.pushcclosure(L, clean_protected, 1);
    lua.setfield(L, LUA_REGISTRYINDEX, CLEANER);
    engine->has_sandbox = true;
}

static bool clean(lua_State *L)
{
    lua.getfield(L, LUA_REGISTRYINDEX, CLEANER);
    return lua.pcall(L, 0, 0, 0) == 0;
}

static int run_protected(lua_State *L)
{
    const struct script_run *run = lua.touserdata(L, 1);
    const struct invocation *invocation = run->invocation;
    struct engine *engine = run->engine;

    if (!engine->has_sandbox)
        set_up_state(L, engine);

    struct script *script = cache_find(&engine->cache, &invocation->digest);

    if (!script && !(script = compile_or_error(L, run)))
        return 0;
    if (invocation->load_only)
        reply_string(run->call->out, script->digest.hex);
    else if (invocation->read_only && script->access == ACCESS_WRITES)
        call_error(run->call, "ERR Can not execute a script with write flag using *_ro command.");
    else
        execute(L, run, script);
    return 0;
}

static void report_stop(struct call *call, const struct guard *guard)
{
    if (guard->stop == STOP_TIME)
        call_error(call,
                   "ERR script stopped: it ran longer than busy-reply-threshold (%" PRId64 " ms)",
                   call_config(call)->busy_reply_threshold);
    else if (guard->stop == STOP_DEPTH)
        call_error(call, "ERR script stopped: its calls or its reply are nested too deeply");
    else if (guard->stop == STOP_SCRIPT_MEMORY)
        call_error(call, "ERR script stopped: it needs more than script-memory (%zu bytes)",
                   guard->limit);
    else
        call_error(call, OOM_ERROR);
}

static void run_script(void *context)
{
    const struct script_run *run = context;
    struct engine *engine = run->engine;
    struct guard *guard = &engine->guard;

    guard_begin(guard, call_config(run->call)->busy_reply_threshold, engine->memory);
    if (!guard->state && !guard_open_state(guard)) {
        report_stop(run->call, guard);
        return;
    }

    int status = lua.cpcall(guard->state, run_protected, context);

    if (guard->stop)
        report_stop(run->call, guard);
    else if (status != 0)
        call_error(run->call, "ERR %s", to_slice(guard->state, -1).data);
    lua.settop(guard->state, 0);

    /* Discard a Lua state that was not fully set up, or whose cleanup fails. */
    guard_end(guard);
    if (!engine->has_sandbox || !clean(guard->state))
        engine_flush(engine);
}

/* Flushes the cache if script-memory was lowered so far that the cached scripts could leave no room
 * to run one. */
static void set_memory(struct engine *engine, size_t memory)
{
    if (memory < engine->memory && engine->guard.used > memory / CACHE_SHARE)
        engine_flush(engine);
    engine->memory = memory;
}

void engine_run(struct call *call, const struct invocation *invocation)
{
    if (!call_may_commit(call) ||
        (invocation->source && !call_server(call)->engine && !open_or_error(call)))
        return;

    struct engine *engine = call_server(call)->engine;
    unsigned char db = RELAXED_LOAD(call_client(call)->db);

    if (engine)
        set_memory(engine, config_script_memory(call_config(call)));
    if (!engine || (!invocation->source && !engine_has(engine, &invocation->digest))) {
        call_error(call, NOSCRIPT_ERROR);
        return;
    }
    bridge_begin(&engine->bridge, &engine->guard, call, invocation->read_only);
    stack_run(&engine->guard.stack, run_script, &(struct script_run){engine, call, invocation});
    bridge_end(&engine->bridge);
    publish_stats(engine);

    RELAXED_STORE(call_client(call)->db, db);
    store_select(call->store, db);
    /* A command whose output failed is normally run again. A script that has written must not be,
     * so it gets an error instead. */
    if (call->out->failed && engine->bridge.has_written)
        call_overflow_error(call);
}

bool engine_has(struct engine *engine, const struct digest *digest)
{
    return engine && cache_find(&engine->cache, digest);
}

void engine_flush(struct engine *engine)
{
    if (!engine)
        return;
    cache_clear(&engine->cache);
    guard_close_state(&engine->guard);
    engine->has_sandbox = false;
    publish_stats(engine);
}
