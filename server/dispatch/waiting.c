/* How a call waits, and takes turns for the shards. Declared in call_context.h. */
#include "server/dispatch/call_context.h"

#define PROGRESS_CHECK_MSEC 2
/* A wait is two failed attempts: one joins the queue, and the next sleeps. */
#define ATTEMPTS_PER_WAIT 2
#define MAX_DOUBLINGS 8

RARE bool call_wait_for_budget(struct call *call, struct shortage shortage)
{
    call_context(call)->shortage = shortage;
    call->out->failed = true;
    return false;
}

RARE bool call_retry(struct call *call)
{
    return call_wait_for_budget(call, (struct shortage){.result = CLAIM_GRANTED});
}

static bool wait_on(struct call *call, struct wait_queue *queue, msec_t deadline)
{
    wait_queue_wait(&call_server(call)->waits, queue, call_client(call), deadline);
    return call_retry(call);
}

RARE bool call_wait(struct call *call, enum wait_reason reason, msec_t deadline)
{
    call_context(call)->awaits_script = reason == WAIT_SCRIPT;
    return wait_on(call, &call_server(call)->waits.of[reason], deadline);
}

bool call_postpone(struct call *call)
{
    if (is_nested(call))
        return false;
    call_wait(call, WAIT_BACKGROUND, call->now + PROGRESS_CHECK_MSEC);
    return true;
}

/* A request for many shards may find another of them busy each time that it is woken. So the more
 * often it has waited, the longer slow requests make way for it. */
RARE bool call_wait_for_shard(struct call *call, enum store_locking locking)
{
    struct server *server = call_server(call);
    struct client *client = call_client(call);
    int waits = client->failed_locks / ATTEMPTS_PER_WAIT;

    if (waits < MAX_DOUBLINGS)
        client->failed_locks++;
    if (locking == STORE_HELD_LONG)
        return call_wait(call, WAIT_SCRIPT, NO_WAIT_DEADLINE);
    if (waits > 1)
        server_make_way(server, call->now + (msec_t)BIT(waits));
    return wait_on(call, &server->waits.of_shard[store_busy_shard(call->store)], NO_WAIT_DEADLINE);
}

RARE bool call_makes_way(struct call *call, msec_t until)
{
    if (call_client(call)->failed_locks >= ATTEMPTS_PER_WAIT)
        return false;
    call_client(call)->failed_locks++;
    call_wait(call, WAIT_SHARD, until);
    return true;
}

RARE void call_take_turn(struct call *call)
{
    call_client(call)->failed_locks = 0;
    wait_queue_leave(&call_server(call)->waits, call_client(call));
    atomic_store(&call_server(call)->makes_way_until, 0);
    server_wake(call_server(call), WAIT_SHARD);
}

RARE bool call_passes_pause(struct call *call, bool may_write)
{
    struct server *server = call_server(call);
    msec_t until = atomic_load(&server->paused_until);

    if (!until || (!may_write && !atomic_load(&server->pauses_reads)))
        return true;
    return call_wait(call, WAIT_PAUSE, until);
}
