#include "server/scripts/slow_script.h"

#define SLOW_USEC 20000

static int64_t cpu_nsec(void)
{
    return clock_read_nsec(CLOCK_THREAD_CPUTIME_ID);
}

/* Only the script's worker raises the state as far as SCRIPT_BUSY, and others change only that. */
static enum script_state advance_state(const struct slow_script *slow, struct call *call)
{
    _Atomic enum script_state *shared = &call_worker(call)->script_state;
    int64_t usec = clock_usec() - slow->began_at;
    int64_t busy_usec = call_config(call)->busy_reply_threshold * 1000;
    enum script_state state = atomic_load(shared);

    if (state < SCRIPT_BUSY && busy_usec && usec >= busy_usec) {
        log_line(LOG_WARNING, "a script has run for busy-reply-threshold; SCRIPT KILL stops it");
        atomic_store(shared, state = SCRIPT_BUSY);
        server_wake(call_server(call), WAIT_SCRIPT);
    } else if (state < SCRIPT_SLOW && usec >= SLOW_USEC) {
        atomic_store(shared, state = SCRIPT_SLOW);
    }
    return state;
}

enum stop slow_script_tick(struct slow_script *slow, struct call *call)
{
    struct call_context *context = call_context(call);
    int64_t cpu = cpu_nsec(), limit = call_config(call)->script_time_limit * 1000000;

    if (!slow->began_at)
        *slow = (struct slow_script){clock_usec(), cpu};
    if (limit && cpu - slow->cpu_began_at > limit)
        return STOP_TIME;

    enum script_state state = advance_state(slow, call);

    if (state == SCRIPT_KILLED || (state >= SCRIPT_SLOW && atomic_load(&context->server->stopping)))
        return STOP_KILLED;
    if (state == SCRIPT_QUICK)
        return NOT_STOPPED;
    store_set_held_long(call->store, true);
    if (context->server->worker_count > 1)
        store_free_for_others(call->store);
    if (context->pause_script)
        context->pause_script(context, state == SCRIPT_BUSY);
    slow->cpu_began_at += cpu_nsec() - cpu;
    return NOT_STOPPED;
}

bool slow_script_end(struct slow_script *slow, struct call *call)
{
    if (LIKELY(!slow->began_at))
        return false;
    *slow = (struct slow_script){0};
    store_set_held_long(call->store, false);

    bool was_slow = atomic_exchange(&call_worker(call)->script_state, SCRIPT_QUICK) != SCRIPT_QUICK;

    server_hand_over(call_server(call), &call_server(call)->waits.of[WAIT_SCRIPT]);
    return was_slow;
}

bool slow_script_kill(struct server *server)
{
    bool has_killed = false;

    for (size_t i = 0; i < server->worker_count; i++) {
        enum script_state state = SCRIPT_BUSY;

        has_killed |= atomic_compare_exchange_strong(&server->workers[i].script_state, &state,
                                                     SCRIPT_KILLED) ||
                      state == SCRIPT_KILLED;
    }
    return has_killed;
}
