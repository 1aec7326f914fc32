/* How a call waits, and takes turns for the shards. Declared in call_context.h. */
#include "server/dispatch/call_context.h"

#define MSEC_NSEC 1000000
/* Other claims may take what has been set aside for a request, and a transaction may fail by its
 * own size while other threads hold a little memory. So neither pauses for ever. */
#define MAX_PAUSES 2048
#define PAUSES_PER_RUN (MAX_PAUSES / 4)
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

static bool wait_on_busy_shard(struct call *call)
{
    return wait_on(call, &call_server(call)->waits.of_shard[store_busy_shard(call->store)],
                   NO_WAIT_DEADLINE);
}

RARE bool call_wait(struct call *call, enum wait_reason reason, msec_t deadline)
{
    call_context(call)->awaits_script = reason == WAIT_SCRIPT;
    return wait_on(call, &call_server(call)->waits.of[reason], deadline);
}

bool call_waits_for_sweep(struct call *call)
{
    if (is_nested(call))
        return false;
    call_wait(call, WAIT_SWEEP, NO_WAIT_DEADLINE);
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
    return wait_on_busy_shard(call);
}

bool call_had_shards(struct call *call, enum store_locking locking)
{
    if (locking <= STORE_LOCKED_LATE)
        return true;
    output_rewind(call->out, call->reply_start);
    if (locking != STORE_OVERTAKEN)
        return call_wait_for_shard(call, locking);
    call_client(call)->failed_locks++;
    return call_retry(call);
}

/* How long a claim may evict before it pauses. A pause wastes the work that the request has done so
 * far, so the claim first evicts for at least as long as that took. It does not pause for time:
 *
 * - if an earlier claim of the request has paused and been granted. A second pause would undo the
 *   writes for which that memory was freed, and other clients would take it.
 * - if the request has used up its pauses. An undoable one then never pauses; any other still does
 *   when other threads hold all that it could evict. */
int64_t call_patience(void *arg)
{
    struct call *call = arg;
    const struct call_context *context = call_context(call);

    if (!context->is_in_job || context->is_committed)
        return STORE_NEVER_PAUSE;

    const struct client *client = context->client;
    bool has_used_up_pauses = client->pauses >= MAX_PAUSES;
    bool has_resumed_claim = client->pauses && !client->paused_pages;

    if (has_used_up_pauses && store_is_undoable(call->store))
        return STORE_NEVER_PAUSE;
    if (has_used_up_pauses || has_resumed_claim)
        return STORE_PAUSE_IF_BLOCKED;
    return MAX(clock_now(&context->server->clock) - call->now, 1) * MSEC_NSEC;
}

RARE bool call_has_paused(struct call *call)
{
    struct client *client = call_client(call);
    enum store_pause pause = store_take_pause(call->store);

    if (pause == STORE_NOT_PAUSED)
        return false;
    if (client->pauses < MAX_PAUSES)
        client->pauses += client->paused_pages ? 1 : PAUSES_PER_RUN;
    client->paused_pages = (uint32_t)howmany(store_paused_bytes(call->store), STORE_PAGE_BYTES);
    if (pause == STORE_PAUSED_FOR_SHARD)
        wait_on_busy_shard(call);
    else
        call_retry(call);
    return true;
}

/* If the memory cannot be had, the handler will find that out and say so. */
RARE bool call_resume_claim(struct call *call)
{
    struct client *client = call_client(call);

    if (!store_resume_claim(call->store, client->paused_pages * STORE_PAGE_BYTES) &&
        call_has_paused(call))
        return false;
    client->paused_pages = 0;
    return true;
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
    server_stop_making_way(call_server(call));
}

RARE bool call_passes_pause(struct call *call, bool may_write)
{
    struct server *server = call_server(call);
    msec_t until = atomic_load(&server->paused_until);

    if (!until || (!may_write && !atomic_load(&server->pauses_reads)))
        return true;
    return call_wait(call, WAIT_PAUSE, until);
}
