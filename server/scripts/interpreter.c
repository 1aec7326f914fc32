#include "server/scripts/interpreter.h"

#include "server/scripts/lua/sandbox.h"

/* The workers together keep garbage of up to a quarter of script-memory between scripts. */
#define MAX_GARBAGE_KEPT (256 * KIB)
#define GARBAGE_SHARE 4
#define IDLE_MSEC 1000 /* after which a nearly full cache takes back a state's memory */

/* Functions that stay at the bottom of the Lua state's stack, since creating one needs memory. */
enum { RUNNER = 1, CLEANER, KEPT_VALUES = CLEANER };

static struct interpreter *interpreter_of(lua_State *L)
{
    return CONTAINER_OF(guard_of(L), struct interpreter, guard);
}

/* Pops the script's function, or nil, into the registry. luaL_ref() would use integer keys, which a
 * failed allocation can lose: see guard.h. */
static void register_function(lua_State *L, struct script *script)
{
    lua_pushlightuserdata(L, script);
    lua_insert(L, -2);
    lua_rawset(L, LUA_REGISTRYINDEX);
}

static void make_room(lua_State *L, struct script_cache *compiled, size_t bytes, size_t max_bytes)
{
    while (cache_is_full(compiled, bytes, max_bytes)) {
        lua_pushnil(L);
        register_function(L, TAILQ_FIRST(&compiled->by_use));
        cache_evict(compiled);
    }
}

bool interpreter_compile(lua_State *L, struct script *script, struct slice source, size_t max_bytes)
{
    struct script_cache *compiled = &interpreter_of(L)->compiled;

    make_room(L, compiled, source.len, max_bytes);

    size_t before = guard_of(L)->ever_allocated;

    if (guard_compile(L, source, "@user_script") != 0)
        return false;
    /* Count at least the source's length, since compiling allocates nothing for strings that Lua
     * has already interned, but the script keeps them alive. */
    script->bytes = sizeof *script + MAX(guard_of(L)->ever_allocated - before, source.len);
    make_room(L, compiled, script->bytes, max_bytes);
    register_function(L, script);
    cache_add(compiled, script);
    return true;
}

/* Drops KEYS and ARGV and collects garbage, so that the memory is available for keys again. */
static int clean_protected(lua_State *L)
{
    lua_pushnil(L);
    lua_setfield(L, lua_upvalueindex(REAL_GLOBALS), "KEYS");
    lua_pushnil(L);
    lua_setfield(L, lua_upvalueindex(REAL_GLOBALS), "ARGV");
    guard_collect(L);
    return 0;
}

/* lua_cpcall() drops results, so the kept values are handed over in the registry. */
static int set_up_protected(lua_State *L)
{
    struct interpreter *interpreter = interpreter_of(L);

    bridge_push_table(L, &interpreter->bridge);
    sandbox_open(L);
    lua_pushvalue(L, -1);
    lua_pushcclosure(L, clean_protected, REAL_GLOBALS);
    lua_rawseti(L, LUA_REGISTRYINDEX, CLEANER);
    lua_pushcfunction(L, interpreter->error_handler);
    lua_pushcclosure(L, interpreter->run, ERROR_HANDLER);
    lua_rawseti(L, LUA_REGISTRYINDEX, RUNNER);
    return 0;
}

static int call_kept(lua_State *L, int function)
{
    lua_settop(L, KEPT_VALUES);
    lua_pushvalue(L, function);
    return lua_pcall(L, 0, 0, 0);
}

int interpreter_run(struct interpreter *interpreter)
{
    struct guard *guard = &interpreter->guard;

    if (UNLIKELY(!guard->state)) {
        if (!guard_open_state(guard) || lua_cpcall(guard->state, set_up_protected, NULL) != 0) {
            guard_close_state(guard);
            return LUA_ERRMEM;
        }
        for (int value = 1; value <= KEPT_VALUES; value++)
            lua_rawgeti(guard->state, LUA_REGISTRYINDEX, value);
        interpreter->empty_bytes = guard->used;
    }
    return call_kept(guard->state, RUNNER);
}

void interpreter_close_state(struct interpreter *interpreter, const struct call *call)
{
    cache_clear(&interpreter->compiled);
    guard_close_state(&interpreter->guard);
    RELAXED_STORE(call_worker(call)->lua_bytes, 0);
}

/* A state that cannot be cleaned is closed. */
void interpreter_clean(struct interpreter *interpreter, const struct call *call)
{
    size_t cached = interpreter->compiled.bytes;
    size_t garbage = MIN(interpreter->memory / GARBAGE_SHARE / call_server(call)->worker_count,
                         MAX_GARBAGE_KEPT);

    if (interpreter->guard.used > interpreter->empty_bytes + cached + cached / 2 + garbage &&
        call_kept(interpreter->guard.state, CLEANER) != 0)
        interpreter_close_state(interpreter, call);
    RELAXED_STORE(call_worker(call)->lua_bytes, interpreter->guard.used);
}

void interpreter_sync(struct interpreter *interpreter, const struct call *call, uint64_t flushes)
{
    size_t memory = config_script_memory(call_config(call));

    if (UNLIKELY(flushes != interpreter->flushes || memory < interpreter->memory) ||
        (interpreter->guard.state && call->now - interpreter->used_at > IDLE_MSEC &&
         store_is_nearly_full(call->store)))
        interpreter_close_state(interpreter, call);
    interpreter->flushes = flushes;
    interpreter->memory = memory;
}
