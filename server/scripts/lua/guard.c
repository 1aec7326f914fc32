#include "server/scripts/lua/guard.h"

#include "server/system/clock.h"
#include "store/util/macros.h"

#define HOOK_EVENTS (LUA_MASKCALL | LUA_MASKCOUNT)
#define INSTRUCTIONS_PER_CHECK 100
#define SOURCE_PER_CHECK 256
#define BYTES_PER_CHECK (64 * KIB)
#define BLOCKS_PER_CHECK 64

/* Lua's lexer measures the two delimiters of a long string in an int, which must not overflow. */
#define MAX_SOURCE GIB

#define SLOW_USEC 20000
#define NO_TIME_LIMIT INT64_MAX

struct guard *guard_of(lua_State *L)
{
    void *guard;

    lua.getallocf(L, &guard);
    return guard;
}

void guard_stop(lua_State *L, enum stop stop)
{
    guard_of(L)->stop = stop;
    lua.pushnil(L); /* Lua keeps spare slots above even a full stack */
    lua.error(L);
    __builtin_unreachable();
}

RARE static bool is_overdue_precisely(struct guard *guard)
{
    if (guard->max_usec == NO_TIME_LIMIT)
        return false;

    int64_t now = clock_usec();

    if (!guard->began_at)
        guard->began_at = now;
    if (now - guard->began_at > SLOW_USEC)
        guard->note_slow(guard);
    return now - guard->began_at - guard->extra_usec > guard->max_usec;
}

static bool is_overdue(struct guard *guard)
{
    int64_t before = guard->coarse_nsec;

    guard->coarse_nsec = clock_read_nsec(CLOCK_MONOTONIC_COARSE);
    return UNLIKELY(guard->coarse_nsec != before) && is_overdue_precisely(guard);
}

static void check(struct guard *guard, lua_State *L)
{
    if (guard->stop)
        guard_stop(L, guard->stop);
    if (is_overdue(guard))
        guard_stop(L, STOP_TIME);
}

void guard_check(lua_State *L)
{
    check(guard_of(L), L);
}

/* Checks the deadline during work in a C function, where no hook runs. Reads the clock only once
 * per BYTES_PER_CHECK bytes or BLOCKS_PER_CHECK calls. */
static bool is_overdue_after(struct guard *guard, size_t bytes)
{
    guard->unchecked_bytes += bytes + BYTES_PER_CHECK / BLOCKS_PER_CHECK;
    if (guard->unchecked_bytes < BYTES_PER_CHECK)
        return false;
    guard->unchecked_bytes = 0;
    return is_overdue(guard);
}

void guard_count(lua_State *L, size_t bytes)
{
    if (is_overdue_after(guard_of(L), bytes))
        guard_stop(L, STOP_TIME);
}

void guard_push_slice(lua_State *L, struct slice bytes)
{
    guard_count(L, bytes.len);
    push_slice(L, bytes);
}

static void check_stack(struct guard *guard, lua_State *L)
{
    enum stack_use use =
        LIKELY(stack_is_shallow(&guard->stack)) ? STACK_FITS : stack_go_deep(&guard->stack);

    if (use != STACK_FITS)
        guard_stop(L, use == STACK_TOO_DEEP ? STOP_DEPTH : STOP_MAXMEMORY);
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
    lua.gc(L, LUA_GCCOLLECT, 0);
    block_cache_empty(&guard_of(L)->blocks);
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
        lua.sethook(L, hook, HOOK_EVENTS, INSTRUCTIONS_PER_CHECK);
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
    if (is_overdue_after(guard, more)) {
        guard->stop = STOP_TIME;
        return NULL;
    }
    block = block_cache_resize(&guard->blocks, block, old_size, size);
    if (!block) {
        guard->stop = STOP_MAXMEMORY;
        return NULL;
    }
    guard->used += more;
    guard->ever_allocated += more;
    if (UNLIKELY(guard->used > guard->collect_at) && guard->running)
        lua.sethook(guard->running, hook, HOOK_EVENTS, 1);
    return block;
}

static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct guard *guard = context;

    if (size > old_size)
        return grow(guard, block, old_size, size);
    guard->used -= old_size - size;
    if (!size) {
        block_cache_free(&guard->blocks, block, old_size);
        return NULL;
    }

    void *smaller = block_cache_resize(&guard->blocks, block, old_size, size);

    return smaller ? smaller : block; /* Lua counts on a shrink never failing */
}

bool guard_init(struct guard *guard, guard_slow_fn *note_slow, guard_share_fn *may_exceed_share)
{
    guard->note_slow = note_slow;
    guard->may_exceed_share = may_exceed_share;
    return stack_open(&guard->stack);
}

void guard_begin(struct guard *guard, int64_t msec, size_t memory, size_t share)
{
    guard->stop = NOT_STOPPED;
    guard->run++;
    guard->coarse_nsec = clock_read_nsec(CLOCK_MONOTONIC_COARSE);
    guard->began_at = guard->extra_usec = 0;
    guard->max_usec = msec * 1000;
    guard->limit = memory;
    guard->share = share;
    schedule_collection(guard);
    stack_begin(&guard->stack);
}

void guard_end(struct guard *guard)
{
    guard->stop = NOT_STOPPED;
    guard->running = guard->state;
    guard->max_usec = NO_TIME_LIMIT;
    guard->limit = guard->share = guard->collect_at = SIZE_MAX;
    stack_end(&guard->stack);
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
    guard->running = guard->state = lua.newstate(allocate, guard);
    if (!guard->state)
        return false;
    lua.sethook(guard->state, hook, HOOK_EVENTS, INSTRUCTIONS_PER_CHECK);
    lua.atpanic(guard->state, raise_in_resumer);
    return true;
}

void guard_close_state(struct guard *guard)
{
    lua_State *L = guard->state;

    guard->running = guard->state = NULL;
    if (L)
        lua.close(L);
    block_cache_empty(&guard->blocks);
}

/* Feeds the source in pieces and checks the deadline between them, because some code, such as a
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
        lua.pushstring(L, is_bytecode ? "bytecode is not accepted" : "the source exceeds 1 GiB");
        return LUA_ERRSYNTAX;
    }

    int status = lua.load(L, read_source, &source, name);

    guard_check(L);
    return status;
}
