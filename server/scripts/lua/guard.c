#include "server/scripts/lua/guard.h"

#include "server/system/clock.h"
#include "store/util/macros.h"

#define HOOK_EVENTS (LUA_MASKCALL | LUA_MASKCOUNT)
#define INSTRUCTIONS_PER_CHECK 100
#define SOURCE_PER_CHECK 256
#define BYTES_PER_CHECK (64 * KIB)
#define BLOCKS_PER_CHECK 64

/* Stack kept free for recursion that the hook cannot see: Lua's parser, its pattern matcher, or a
 * command. */
#define STACK_RESERVE (SCRIPT_STACK / 2)

struct guard *guard_of(lua_State *L)
{
    void *guard;

    lua.getallocf(L, &guard);
    return guard;
}

void guard_stop(lua_State *L, enum stop stop)
{
    guard_of(L)->stop = stop;
    lua.pushnil(L);
    lua.error(L);
}

void guard_check(lua_State *L)
{
    const struct guard *guard = guard_of(L);

    if (guard->stop)
        guard_stop(L, guard->stop);
    if (clock_usec() > guard->deadline)
        guard_stop(L, STOP_TIME);
}

/* Checks the deadline during work in a C function, where no hook runs. Reads the clock only once
 * per BYTES_PER_CHECK bytes or BLOCKS_PER_CHECK calls. */
static bool is_overdue_after(struct guard *guard, size_t bytes)
{
    guard->unchecked_bytes += bytes + BYTES_PER_CHECK / BLOCKS_PER_CHECK;
    if (guard->unchecked_bytes < BYTES_PER_CHECK)
        return false;
    guard->unchecked_bytes = 0;
    return clock_usec() > guard->deadline;
}

void guard_push_slice(lua_State *L, struct slice bytes)
{
    if (is_overdue_after(guard_of(L), bytes.len))
        guard_stop(L, STOP_TIME);
    push_slice(L, bytes);
}

/* Lua 5.1 cannot collect garbage from within its allocator, so the hook collects once a quarter of
 * the remaining memory has been used. */
static void schedule_collection(struct guard *guard)
{
    guard->collect_at = guard->used + (guard->limit - MIN(guard->used, guard->limit)) / 4;
}

void guard_collect(lua_State *L)
{
    lua.gc(L, LUA_GCCOLLECT, 0);
    schedule_collection(guard_of(L));
}

static void hook(lua_State *L, lua_Debug *event)
{
    struct guard *guard = guard_of(L);

    guard_check(L);
    if (stack_left(&guard->stack) < STACK_RESERVE)
        guard_stop(L, STOP_DEPTH);
    if (guard->used > guard->collect_at)
        guard_collect(L);
    if (event->event == LUA_HOOKCOUNT)
        lua.sethook(L, hook, HOOK_EVENTS, INSTRUCTIONS_PER_CHECK);
}

static void *grow(struct guard *guard, void *block, size_t size, size_t more)
{
    if (more > guard->limit - MIN(guard->used, guard->limit)) {
        guard->stop = STOP_SCRIPT_MEMORY;
        return NULL;
    }
    if (is_overdue_after(guard, more)) {
        guard->stop = STOP_TIME;
        return NULL;
    }
    block = memory_realloc(block, size);
    if (!block) {
        guard->stop = STOP_MAXMEMORY;
        return NULL;
    }
    guard->used += more;
    guard->ever_allocated += more;
    if (guard->used > guard->collect_at && guard->state)
        lua.sethook(guard->state, hook, HOOK_EVENTS, 1);
    return block;
}

static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct guard *guard = context;

    if (size > old_size)
        return grow(guard, block, size, size - old_size);
    guard->used -= old_size - size;
    if (!size) {
        memory_free(block);
        return NULL;
    }

    void *smaller = memory_realloc(block, size);

    return smaller ? smaller : block; /* Lua counts on a shrink never failing */
}

void guard_begin(struct guard *guard, int64_t msec, size_t memory)
{
    guard->stop = NOT_STOPPED;
    guard->deadline = clock_usec() + msec * 1000;
    guard->limit = memory;
    schedule_collection(guard);
}

void guard_end(struct guard *guard)
{
    guard->stop = NOT_STOPPED;
    guard->deadline = INT64_MAX;
    guard->limit = guard->collect_at = SIZE_MAX;
}

bool guard_open_state(struct guard *guard)
{
    guard->state = lua.newstate(allocate, guard);
    if (guard->state)
        lua.sethook(guard->state, hook, HOOK_EVENTS, INSTRUCTIONS_PER_CHECK);
    return guard->state;
}

void guard_close_state(struct guard *guard)
{
    lua_State *L = guard->state;

    guard->state = NULL;
    if (L)
        lua.close(L);
}

/* Feeds the source in pieces and checks the deadline between them, because some code, such as a
 * long chain of `or`, takes quadratic time to compile. */
static const char *read_source(lua_State *L, void *context, size_t *len)
{
    struct slice *rest = context;
    const char *piece = rest->data;

    guard_check(L);
    *len = MIN(rest->len, SOURCE_PER_CHECK);
    *rest = slice_from(*rest, *len);
    return piece;
}

int guard_compile(lua_State *L, struct slice source, const char *name)
{
    if (source.len && source.data[0] == LUA_SIGNATURE[0]) {
        lua.pushstring(L, "bytecode is not accepted");
        return LUA_ERRSYNTAX;
    }

    int status = lua.load(L, read_source, &source, name);

    guard_check(L);
    return status;
}
