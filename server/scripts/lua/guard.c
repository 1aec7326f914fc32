#include "server/scripts/lua/guard.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "server/system/clock.h"
#include "server/system/memory.h"
#include "store/util/macros.h"

#define HOOK_EVENTS (LUA_MASKCALL | LUA_MASKCOUNT)
#define INSTRUCTIONS_PER_CHECK 100
#define SOURCE_PER_CHECK 256
#define BYTES_PER_CHECK (64 * KIB)
#define BLOCKS_PER_CHECK 64
#define SHALLOW_STACK ((SANITIZED ? 128 : 32) * KIB)
#define DEEP_STACK (SCRIPT_STACK / 2)

/* Lua's lexer measures the two delimiters of a long string in an int, which must not overflow. */
#define MAX_SOURCE GIB

struct guard *guard_of(lua_State *L)
{
    void *guard;

    lua_getallocf(L, &guard);
    return guard;
}

void guard_stop(lua_State *L, enum stop stop)
{
    guard_of(L)->stop = stop;
    lua_pushnil(L); /* Lua keeps spare slots above even a full stack */
    lua_error(L);
    __builtin_unreachable();
}

/* Ticks if the coarse clock has moved. Returns true if the script is stopped. */
static bool is_stopped(struct guard *guard)
{
    if (guard->stop || !guard->coarse_nsec)
        return guard->stop;

    int64_t now = clock_read_nsec(CLOCK_MONOTONIC_COARSE);

    if (UNLIKELY(now != guard->coarse_nsec)) {
        guard->coarse_nsec = now;
        guard->stop = guard->tick(guard);
    }
    return guard->stop;
}

static void check(struct guard *guard, lua_State *L)
{
    if (is_stopped(guard))
        guard_stop(L, guard->stop);
}

void guard_check(lua_State *L)
{
    check(guard_of(L), L);
}

/* Checks the time during work in a C function, where no hook runs. Reads the clock only once
 * per BYTES_PER_CHECK bytes or BLOCKS_PER_CHECK calls. */
static bool is_stopped_after(struct guard *guard, size_t bytes)
{
    guard->unchecked_bytes += bytes + BYTES_PER_CHECK / BLOCKS_PER_CHECK;
    if (guard->unchecked_bytes < BYTES_PER_CHECK)
        return false;
    guard->unchecked_bytes = 0;
    return is_stopped(guard);
}

void guard_count(lua_State *L, size_t bytes)
{
    if (is_stopped_after(guard_of(L), bytes))
        guard_stop(L, guard_of(L)->stop);
}

void guard_push_slice(lua_State *L, struct slice bytes)
{
    guard_count(L, bytes.len);
    push_slice(L, bytes);
}

/* Until the next check, the code may use as much more stack as a worker does for a command, which
 * is enough for Lua's parser and for the pattern matcher. */
static void check_stack(struct guard *guard, lua_State *L)
{
    ptrdiff_t depth = guard->stack_top - (char *)__builtin_frame_address(0);

    if (LIKELY(depth < (ptrdiff_t)SHALLOW_STACK))
        return;
    if (depth > (ptrdiff_t)DEEP_STACK)
        guard_stop(L, STOP_DEPTH);
    if (!guard->deep_stack && !memory_charge(&guard->deep_stack, DEEP_STACK))
        guard_stop(L, STOP_MAXMEMORY);
}

static void release_deep_stack(struct guard *guard)
{
    size_t page = (size_t)getpagesize(), len = (SCRIPT_STACK - SHALLOW_STACK) / page * page;
    char *end = guard->stack_top - SHALLOW_STACK;

    /* On the main thread part of the range may be unmapped. Linux then still frees the rest. */
    madvise(end - (uintptr_t)end % page - len, len, MADV_DONTNEED);
    memory_free(guard->deep_stack);
    guard->deep_stack = NULL;
}

/* The first worker is the main thread, whose stack grows only as far as this limit. */
static void raise_stack_limit(void)
{
    struct rlimit limit;
    rlim_t needed = 2 * (WORKER_STACK + SCRIPT_STACK);

    if (getrlimit(RLIMIT_STACK, &limit) == 0 && limit.rlim_cur < needed) {
        limit.rlim_cur = MIN(needed, limit.rlim_max);
        setrlimit(RLIMIT_STACK, &limit);
    }
}

void guard_check_stack(lua_State *L)
{
    check_stack(guard_of(L), L);
}

/* Lua 5.1 cannot collect garbage from within its allocator, so the hook collects once a quarter of
 * the remaining memory has been used. */
static void schedule_collection(struct guard *guard)
{
    guard->collect_at = guard->used + (guard->limit - MIN(guard->used, guard->limit)) / 4;
}

void guard_collect(lua_State *L)
{
    lua_gc(L, LUA_GCCOLLECT, 0);
    schedule_collection(guard_of(L));
}

static void hook(lua_State *L, lua_Debug *event)
{
    struct guard *guard = guard_of(L);

    guard->running = L;
    check(guard, L);
    check_stack(guard, L);
    if (guard->used > guard->collect_at)
        guard_collect(L);
    if (event->event == LUA_HOOKCOUNT)
        lua_sethook(L, hook, HOOK_EVENTS, INSTRUCTIONS_PER_CHECK);
}

bool guard_allows(struct guard *guard, size_t bytes)
{
    if (LIKELY(bytes <= guard->share))
        return true;
    if (bytes > guard->limit)
        guard->stop = STOP_SCRIPT_MEMORY;
    else if (!guard->may_exceed_share(guard))
        guard->stop = STOP_CONFLICT;
    else
        return true;
    return false;
}

static void *grow(struct guard *guard, void *block, size_t old_size, size_t size)
{
    size_t more = size - old_size;

    if (!guard_allows(guard, guard->used + MIN(more, SIZE_MAX - guard->used)))
        return NULL;
    if (is_stopped_after(guard, more))
        return NULL;
    block = memory_realloc(block, size);
    if (!block) {
        guard->stop = STOP_MAXMEMORY;
        return NULL;
    }
    guard->used += more;
    guard->ever_allocated += more;
    if (UNLIKELY(guard->used > guard->collect_at) && guard->running)
        lua_sethook(guard->running, hook, HOOK_EVENTS, 1);
    return block;
}

static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct guard *guard = context;

    if (size > old_size)
        return grow(guard, block, old_size, size);
    guard->used -= old_size - size;
    if (!size) {
        memory_free(block);
        return NULL;
    }
    return memory_realloc(block, size); /* which never fails to shrink, as Lua needs */
}

bool guard_init(struct guard *guard, guard_tick_fn *tick, guard_share_fn *may_exceed_share)
{
    guard->tick = tick;
    guard->may_exceed_share = may_exceed_share;
    raise_stack_limit();
    return memory_charge(&guard->shallow_stack, SHALLOW_STACK);
}

void guard_close(struct guard *guard)
{
    memory_free(guard->shallow_stack);
}

void guard_begin(struct guard *guard, size_t memory, size_t share)
{
    guard->stop = NOT_STOPPED;
    guard->run++;
    guard->coarse_nsec = clock_read_nsec(CLOCK_MONOTONIC_COARSE);
    guard->limit = memory;
    guard->share = share;
    schedule_collection(guard);
    guard->stack_top = __builtin_frame_address(0);
}

void guard_end(struct guard *guard)
{
    guard->stop = NOT_STOPPED;
    guard->running = guard->state;
    guard->coarse_nsec = 0;
    guard->limit = guard->share = guard->collect_at = SIZE_MAX;
    if (UNLIKELY(guard->deep_stack))
        release_deep_stack(guard);
}

/* Lua allocates for a coroutine outside protected mode: stack for the arguments of a resume, and
 * the text of some errors. If there is no memory it calls this function, and would then exit. */
static int raise_in_resumer(lua_State *coroutine)
{
    struct guard *guard = guard_of(coroutine);

    guard_stop(guard->resumer, guard->stop ? guard->stop : STOP_MAXMEMORY);
}

bool guard_open_state(struct guard *guard)
{
    guard->running = guard->state = lua_newstate(allocate, guard);
    if (!guard->state)
        return false;
    lua_sethook(guard->state, hook, HOOK_EVENTS, INSTRUCTIONS_PER_CHECK);
    lua_atpanic(guard->state, raise_in_resumer);
    return true;
}

void guard_close_state(struct guard *guard)
{
    lua_State *L = guard->state;

    guard->running = guard->state = NULL;
    if (L)
        lua_close(L);
}

/* Feeds the source in pieces and checks the time between them, because some code, such as a
 * long chain of `or`, takes quadratic time to compile. */
static const char *read_source(lua_State *L, void *context, size_t *len)
{
    struct slice *rest = context;
    const char *piece = rest->data;

    guard_check(L);
    guard_check_stack(L);
    *len = MIN(rest->len, SOURCE_PER_CHECK);
    *rest = slice_from(*rest, *len);
    return piece;
}

int guard_compile(lua_State *L, struct slice source, const char *name)
{
    bool is_bytecode = source.len && source.data[0] == LUA_SIGNATURE[0];

    if (is_bytecode || source.len > MAX_SOURCE) {
        lua_pushstring(L, is_bytecode ? "bytecode is not accepted" : "the source exceeds 1 GiB");
        return LUA_ERRSYNTAX;
    }

    int status = lua_load(L, read_source, &source, name);

    guard_check(L);
    return status;
}
