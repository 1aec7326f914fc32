#include "server/worker/worker.h"

#include <errno.h>
#include <stdlib.h>

#include "server/net/connection_set.h"
#include "server/net/reader.h"
#include "server/push/tracking.h"
#include "server/scripts/engine.h"
#include "server/system/log.h"
#include "server/system/memory.h"
#include "server/worker/batch.h"
#include "store/heap.h"

#define TICK_USEC 50000
#define FULL_CHECK_MSEC 1000
#define KEYS_FORGOTTEN_PER_TICK 5000

struct worker {
    struct worker_shared *shared;
    struct connection_set connections;
    struct transport transport;
    struct event mail, tick, flush;
    bool flush_timer_failed;
    bool stall_check_due; /* close_stalled_clients() should run after this pass */
    msec_t checked_at;    /* when the once-a-second check of all connections last ran */
    struct call_context context;
    struct reader reader;
    struct writer writer;
    struct batch batch;
    struct turn turns[MAX_TRANSFERS];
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
    hub_fill_spare(hub, store, 0);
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
    const struct budget *budget = &call_server(call)->budget;

    (void)fd, (void)what;
    call_read_clock(call);
    engine_sync(call);
    worker->stall_check_due |= budget->needs_memory;

    struct hub *hub = call_hub(call);
    bool is_full_check = call->now - worker->checked_at >= FULL_CHECK_MSEC;

    if (is_first(worker))
        maintain_hub(hub, call->store);
    if (hub_is_congested(hub) || (is_full_check && atomic_load(&hub->unsent_bytes)))
        close_slow_subscribers(&worker->connections);
    if (!is_full_check)
        return;
    worker->checked_at = call->now;
    worker->stall_check_due |= budget->used > 0;
    if (call_config(call)->timeout)
        close_idle_clients(&worker->connections);
}

/* Resizes the worker's read and write buffers to match the configuration. Returns false, keeping
 * the old buffers, if there is no memory. */
static bool size_buffers(struct worker *worker)
{
    size_t size = config_worker_buffer(&worker->context.config);

    if (size == worker->reader.size)
        return true;

    char *both = memory_realloc(worker->reader.data, 2 * size);

    if (!both)
        return false;
    worker->reader.data = both;
    worker->writer.data = both + size;
    worker->reader.size = worker->writer.size = size;
    return true;
}

/* Turns that ran no request end first, so that their connections get ahead of the others in the
 * ready queue. */
static void end_turns(struct worker *worker, struct turn *end)
{
    for (int has_run = 0; has_run <= 1; has_run++) {
        for (struct turn *turn = worker->turns; turn < end; turn++) {
            if ((turn->consumed > 0) != has_run)
                continue;
            reader_end_turn(&worker->reader, turn);
            connection_set_end_turn(&worker->connections, turn);
        }
    }
}

/* Serves up to `max_turns` of the ready connections, and returns how many. */
static size_t serve_round(struct worker *worker, size_t max_turns)
{
    struct turn *turns = worker->turns, *end = turns;

    for (; end < turns + MIN(max_turns, MAX_TRANSFERS) && reader_has_room(&worker->reader); end++) {
        connection_begin_turn(connection_set_next_ready(&worker->connections), end,
                              worker->context.call.now);
        if (end->may_send)
            writer_resume(&worker->writer, end->conn);
        if (end->may_read)
            reader_add_turn(&worker->reader, end);
    }
    reader_receive(&worker->reader);
    writer_send(&worker->writer);

    call_sync_config(&worker->context.call);
    batch_begin_round(&worker->batch);
    for (struct turn *turn = turns; turn < end; turn++) {
        if (turn->may_run && !turn->conn->has_failed)
            batch_add_turn(&worker->batch, turn);
    }
    batch_finish(&worker->batch);
    for (struct turn *turn = turns; turn < end; turn++) {
        if (!turn->has_written && connection_may_push(turn->conn))
            batch_push(&worker->batch, turn);
    }
    writer_send(&worker->writer);
    end_turns(worker, end);
    return (size_t)(end - turns);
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

    budget_set_capacity(&server->budget, store_heap_capacity(server->store));
    if (left)
        call_read_clock(&worker->context.call);
    worker->context.listings_pause_at = 0;
    worker->context.streams = 0;
    worker->context.has_paused_listing = false;
    while (left && !is_overdue) {
        left -= serve_round(worker, left);
        is_overdue = batch_is_overdue(&worker->batch);
    }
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
    worker->context.call.store = session;
    while (!atomic_load(&worker->context.server->stopping)) {
        bool is_busy = has_task_work || worker->connections.ready_count || worker->stall_check_due;

        if (event_base_loop(worker->connections.base,
                            EVLOOP_ONCE | (is_busy ? EVLOOP_NONBLOCK : 0)) < 0) {
            log_line(LOG_ERROR, "the event loop failed: %s", strerror(errno));
            abort();
        }
        serve_ready(worker);
        finish_pass(worker);
        call_sync_config(&worker->context.call);
        if (sized_for_version != worker->context.config_version && size_buffers(worker))
            sized_for_version = worker->context.config_version;
        has_task_work = task && task(context);
    }
    connection_set_close_all(&worker->connections);
    engine_close(&worker->context.call);
    if (is_first(worker))
        finish_flush(&worker->context.call);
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
        .call.out = &worker->writer.out,
        .counters = &shared->counters,
        .command_stats = &shared->command_stats,
        .server = server,
        .registry = registry,
    };
    call_sync_config(&worker->context.call);
    worker->shared = shared;
    worker->reader.call = worker->writer.call = &worker->context.call;
    worker->reader.transport = worker->writer.transport = &worker->transport;
    worker->batch.call = &worker->context.call;
    worker->batch.writer = &worker->writer;
    worker->batch.memcached =
        (struct mc_service){.call = &worker->context.call,
                            .cas_source.worker_number = (unsigned)(shared - server->workers)};

    struct event_base *base = event_base_new();

    connection_set_init(&worker->connections, &worker->context.call, &shared->mailbox, base);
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
    memory_free(worker->reader.data);
    memory_free(worker);
}

struct event_base *worker_base(const struct worker *worker)
{
    return worker->connections.base;
}
