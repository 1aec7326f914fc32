#include "server/worker/worker.h"

#include <errno.h>
#include <stdlib.h>

#include "server/commands/connections/client_commands.h"
#include "server/dispatch/transaction.h"
#include "server/net/waits.h"
#include "server/push/tracking.h"
#include "server/scripts/engine.h"
#include "server/system/log.h"
#include "server/system/memory.h"
#include "server/worker/round.h"
#include "store/compression.h"
#include "store/heap.h"

#define TICK_USEC 50000
#define IDLE_USEC 200 /* a worker that has waited this long for events has time to spare */
#define FULL_CHECK_MSEC 1000
#define KEYS_FORGOTTEN_PER_TICK 5000
#define BUSY_BUFFER_BYTES (32 * KIB)

struct worker {
    struct worker_shared *shared;
    struct connection_set connections;
    struct transport transport;
    struct event mail, tick, flush;
    bool flush_timer_failed;
    bool stall_check_due; /* close_stalled_clients() should run after this pass */
    msec_t checked_at;    /* when the once-a-second check of all connections last ran */
    struct call_context context;
    struct round round;
    struct round *busy_round; /* answers BUSY in the middle of `round`; or NULL */
};

static bool is_first(const struct worker *worker)
{
    return worker->shared == worker->context.server->workers;
}

static void on_flush(evutil_socket_t fd, short what, void *arg)
{
    struct worker *worker = arg;
    struct call *call = &worker->context.call;

    (void)fd, (void)what;
    call_read_clock(call);

    msec_t due = mc_flush_if_due(call, call->now);
    msec_t wait = MAX(due - call->now, 1);
    struct timeval delay = {wait / 1000, wait % 1000 * 1000};

    worker->flush_timer_failed = due && evtimer_add(&worker->flush, &delay) != 0;
}

static void on_mail(evutil_socket_t fd, short what, void *arg)
{
    struct worker *worker = arg;

    (void)fd, (void)what;
    call_read_clock(&worker->context.call);
    connection_set_read_mail(&worker->connections);
    atomic_store(&worker->shared->mailbox.ping_pending, false);
    if (is_first(worker) && atomic_load(&worker->context.server->flush_at))
        event_active(&worker->flush, EV_TIMEOUT, 0);
}

/* Gives back the memory that clients which have gone no longer need. */
static void maintain_hub(struct hub *hub, struct store_session *store)
{
    if (!tracking_has_leftovers(hub) || !store_timed_lock_all(store))
        return;
    if (tracking_has_leftovers(hub))
        tracking_forget_keys(hub, KEYS_FORGOTTEN_PER_TICK);
    store_unlock(store);
}

/* Schedules a check for stalled clients on every tick while the budget is short, and otherwise once
 * a second. Closes idle clients once a second. */
static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct worker *worker = arg;
    struct call *call = &worker->context.call;
    struct budget *budget = &call_server(call)->budget;

    (void)fd, (void)what;
    if (store_is_suspended(call->store))
        return;
    call_read_clock(call);
    engine_sync(call);
    transaction_end_abandoned(call);
    hub_reserve(call_hub(call), 0);
    store_trim_if_due(call->store);
    worker->stall_check_due |= budget->needs_memory;

    struct hub *hub = call_hub(call);
    bool is_full_check = call->now - worker->checked_at >= FULL_CHECK_MSEC;

    if (is_first(worker))
        maintain_hub(hub, call->store);
    if (hub_is_congested(hub) || (is_full_check && atomic_load(&hub->receivers)))
        close_slow_subscribers(&worker->connections);
    if (!hub_is_congested(hub))
        server_wake(call_server(call), WAIT_SUBSCRIBERS); /* a subscriber may have left */
    if (!is_full_check)
        return;
    worker->checked_at = call->now;
    worker->stall_check_due |= budget_used(budget) > 0;
    if (call_config(call)->timeout)
        close_idle_clients(&worker->connections);
}

static bool size_buffers(struct worker *worker)
{
    return round_size_buffers(&worker->round, config_worker_buffer(&worker->context.config));
}

static void run_events(struct worker *worker, bool may_wait)
{
    if (event_base_loop(worker->connections.base, EVLOOP_ONCE | (may_wait ? 0 : EVLOOP_NONBLOCK)) <
        0) {
        log_line(LOG_ERROR, "the event loop failed: %s", strerror(errno));
        abort();
    }
}

static void close_busy_round(struct worker *worker)
{
    if (worker->busy_round)
        round_free_buffers(worker->busy_round);
    memory_free(worker->busy_round);
    worker->busy_round = NULL;
}

static bool open_busy_round(struct worker *worker)
{
    if (worker->busy_round)
        return true;
    worker->busy_round = memory_alloc(sizeof *worker->busy_round);
    if (!worker->busy_round)
        return false;
    round_init(memset(worker->busy_round, 0, sizeof *worker->busy_round), &worker->connections,
               &worker->transport);
    if (!round_size_buffers(worker->busy_round, BUSY_BUFFER_BYTES))
        close_busy_round(worker);
    return worker->busy_round;
}

static void serve_while_busy(struct worker *worker)
{
    round_end_other_turns(&worker->round);
    round_hold_back(&worker->round);
    worker->context.call.out = &worker->busy_round->writer.out;
    for (size_t left = worker->connections.ready_count; left && worker->connections.ready_count;)
        left -= round_serve(worker->busy_round, MIN(left, worker->connections.ready_count));
}

/* Runs in the middle of a slow script, whose call is put aside meanwhile. The session is suspended,
 * so nothing here can lock a shard: commands get BUSY, and other work finds the shards held. */
static void pause_script(struct call_context *context, bool is_busy)
{
    struct worker *worker = CONTAINER_OF(context, struct worker, context);
    struct store_session *store = context->call.store;
    struct call_context paused = *context;
    unsigned db = store_selected(store);

    context->is_in_job = context->is_in_exec = context->is_measuring = false;
    context->hits = context->misses = 0;
    context->call.paged_value.pages = NULL;
    store_suspend(store, true);
    run_events(worker, false);
    waits_begin_pass(&worker->connections);
    if (is_busy && open_busy_round(worker))
        serve_while_busy(worker);
    round_hold_back(&worker->round);
    store_suspend(store, false);
    store_select(store, db);
    store_set_peeking(store, RELAXED_LOAD(paused.client->no_touch));
    paused.abandoned = context->abandoned;
    *context = paused;
}

/* Gives one turn to each connection that is ready now. A connection that becomes ready again waits
 * for the next pass. A slow round ends the pass early, so that timers, mail and the watchdog are
 * handled between slow commands. After that, or a slice of a listing, other workers get a chance to
 * lock the shards. */
static void serve_ready(struct worker *worker)
{
    struct server *server = worker->context.server;
    size_t left = worker->connections.ready_count;
    bool is_overdue = false;

    waits_begin_pass(&worker->connections);
    budget_set_capacity(&server->budget, store_heap_capacity(server->store));
    if (left)
        call_read_clock(&worker->context.call);
    worker->context.listings_pause_at = 0;
    worker->context.streams = 0;
    worker->context.has_paused_listing = false;
    while (left && !is_overdue) {
        left -= round_serve(&worker->round, left);
        left = MIN(left, worker->connections.ready_count);
        is_overdue = batch_is_overdue(&worker->round.batch);
    }
    close_busy_round(worker);
    if (is_overdue || worker->context.has_paused_listing)
        store_yield(worker->context.call.store);
}

/* Deferred work that runs once after each pass of the event loop. */
static void finish_pass(struct worker *worker)
{
    if (worker->stall_check_due) {
        call_read_clock(&worker->context.call);
        worker->stall_check_due = close_stalled_clients(&worker->connections);
    }
    /* Adding a timer can fail for lack of memory. Until it succeeds, check the flush each pass. */
    if (worker->flush_timer_failed)
        event_active(&worker->flush, EV_TIMEOUT, 0);
    if (worker->shared->uses_uring != worker->transport.has_ring)
        worker->shared->uses_uring = worker->transport.has_ring;
}

/* Runs a pending flush_all now, or the snapshot would bring its keys back after a restart. The
 * shards are locked first, so that it waits for a long script instead of giving up. */
static void finish_flush(struct call *call)
{
    store_lock_all(call->store);
    mc_flush_if_due(call, INT64_MAX);
    store_unlock(call->store);
}

void worker_run(struct worker *worker, struct store_session *session, background_task_fn *task,
                void *context)
{
    bool has_task_work = false;
    unsigned sized_for_version = worker->context.config_version;

    memory_attach(session);
    worker->context.call.store = worker->context.cause.store = session;
    store_set_writer(session, &worker->context.cause);
    store_set_patience(session, call_patience, &worker->context.call);
    while (!atomic_load(&worker->context.server->stopping)) {
        bool is_busy = has_task_work || worker->connections.ready_count || worker->stall_check_due;
        int64_t began_at = is_busy ? 0 : clock_usec();

        run_events(worker, !is_busy);
        store_set_idle(session, !is_busy && clock_usec() - began_at >= IDLE_USEC);
        serve_ready(worker);
        finish_pass(worker);
        call_sync_config(&worker->context.call);
        if (sized_for_version != worker->context.config_version && size_buffers(worker))
            sized_for_version = worker->context.config_version;
        has_task_work = task(context);
    }
    connection_set_close_all(&worker->connections);
    while (transaction_end_abandoned(&worker->context.call))
        store_yield(session);
    engine_close(&worker->context.call);
    if (is_first(worker))
        finish_flush(&worker->context.call);
    store_set_writer(session, NULL);
    store_set_patience(session, NULL, NULL);
}

static void open_transport(struct worker *worker)
{
    struct worker_shared *shared = worker->shared;
    int error = transport_open(&worker->transport, worker->context.config.io_uring);

    shared->uses_uring = worker->transport.has_ring;
    if (error && is_first(worker))
        log_line(LOG_NOTICE, "io_uring is not available (%s); using plain system calls",
                 strerror(error));
}

struct worker *worker_open(struct server *server, struct worker_shared *shared,
                           const struct registry *registry, struct error_text *err)
{
    struct worker *worker = memory_alloc(sizeof *worker);

    if (!worker) {
        fail(err, "maxmemory is too small for this many threads");
        return NULL;
    }
    memset(worker, 0, sizeof *worker);
    worker->context = (struct call_context){
        .call.out = &worker->round.writer.out,
        .counters = &shared->counters,
        .command_stats = &shared->command_stats,
        .server = server,
        .registry = registry,
        .pause_script = pause_script,
        .describe_client = describe_client,
    };
    call_sync_config(&worker->context.call);
    worker->shared = shared;

    struct event_base *base = event_base_new();

    connection_set_init(&worker->connections, &worker->context.call, &shared->mailbox, base);
    round_init(&worker->round, &worker->connections, &worker->transport);
    if (base) {
        event_assign(&worker->mail, base, shared->mailbox.fd, EV_READ | EV_PERSIST, on_mail,
                     worker);
        evtimer_assign(&worker->flush, base, on_flush, worker);
        event_assign(&worker->tick, base, -1, EV_PERSIST, on_tick, worker);
    }
    if (!base || event_add(&worker->mail, NULL) != 0 ||
        event_add(&worker->tick, &(struct timeval){.tv_usec = TICK_USEC}) != 0 ||
        !size_buffers(worker)) {
        fail(err, "cannot set up a worker: %s", strerror(errno));
        worker_close(worker);
        return NULL;
    }
    open_transport(worker);
    return worker;
}

void worker_close(struct worker *worker)
{
    transport_close(&worker->transport);
    if (worker->connections.base)
        event_base_free(worker->connections.base);
    round_free_buffers(&worker->round);
    memory_free(worker);
}

struct event_base *worker_base(const struct worker *worker)
{
    return worker->connections.base;
}
