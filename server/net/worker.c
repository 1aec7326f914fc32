#include "server/net/worker.h"

#include <errno.h>
#include <stdlib.h>

#include "server/base/log.h"
#include "server/base/memory.h"
#include "server/net/batch/batch.h"

/* The inbox and the outbox are each a small part of the worker's share of memory. */
#define BOX_SHARE 256
#define LEAST_BOX (32 * KIB)
#define MOST_BOX (512 * KIB)

#define REVIEW_USEC 1000

struct worker {
    struct switchboard board;
    struct transport transport;
    struct event mail, review, idleness, flush;
    bool flush_lacks_timer;
    struct call call;
    struct inbox inbox;
    struct outbox outbox;
    struct batch batch;
    struct turn turns[MOST_TRANSFERS];
};

static void read_clock(struct worker *worker)
{
    worker->board.now = clock_now(&worker->board.server->clock);
    store_set_time(worker->call.store, worker->board.now);
}

static bool is_first(const struct worker *worker)
{
    return worker->board.lane == worker->board.server->lanes;
}

static void on_flush(evutil_socket_t fd, short what, void *arg)
{
    struct worker *worker = arg;

    (void)fd, (void)what;
    read_clock(worker);

    msec_t due = mc_flush_if_due(&worker->call, worker->board.now);
    msec_t wait = MAX(due - worker->board.now, 0);
    struct timeval delay = {wait / 1000, wait % 1000 * 1000};

    worker->flush_lacks_timer = due && evtimer_add(&worker->flush, &delay) != 0;
}

static void on_mail(evutil_socket_t fd, short what, void *arg)
{
    struct worker *worker = arg;
    struct mailbox *mailbox = &worker->board.lane->mailbox;

    (void)fd, (void)what;
    read_clock(worker);
    for (struct letter letter; mailbox_receive(mailbox, &letter);) {
        if (letter.fd >= 0)
            switchboard_adopt(&worker->board, letter);
    }
    if (atomic_exchange(&mailbox->has_doomed, false))
        switchboard_reap(&worker->board);
    atomic_store(&mailbox->owes_answer, false);
    if (is_first(worker) && atomic_load(&worker->board.server->flush_at))
        event_active(&worker->flush, EV_TIMEOUT, 0);
}

static void on_review(evutil_socket_t fd, short what, void *arg)
{
    struct worker *worker = arg;

    (void)fd, (void)what;
    read_clock(worker);
    switchboard_review_waiting(&worker->board);
}

static void on_idleness(evutil_socket_t fd, short what, void *arg)
{
    struct worker *worker = arg;

    (void)fd, (void)what;
    read_clock(worker);
    switchboard_close_idle(&worker->board, worker->board.now - worker->call.config.timeout * 1000);
}

/* Follows the limits. If there is no memory for a change, the old boxes stay. */
static bool size_boxes(struct worker *worker)
{
    const struct config *config = &worker->call.config;
    size_t share = (size_t)(config->maxmemory / config->threads) / BOX_SHARE;
    /* What a socket does not take of a full outbox must fit in the budget. */
    size_t most = MIN(config_client_budget(config) / 4, MOST_BOX);
    size_t size = round_up(CLAMP(share, LEAST_BOX, most), LEAST_BOX / 2);

    if (size == worker->inbox.size)
        return true;

    char *boxes = memory_realloc(worker->inbox.data, 2 * size);

    if (!boxes)
        return false;
    worker->inbox.data = boxes;
    worker->outbox.data = boxes + size;
    worker->inbox.size = worker->outbox.size = size;
    return true;
}

static bool follow_config(struct worker *worker)
{
    static const struct timeval every_second = {.tv_sec = 1};

    if (!worker->call.config.timeout)
        event_del(&worker->idleness);
    else if (event_add(&worker->idleness, &every_second) != 0)
        return false;
    return size_boxes(worker);
}

/* Serves up to `most` of the ready connections, and returns how many. */
static size_t serve_round(struct worker *worker, size_t most)
{
    struct turn *turns = worker->turns, *end = turns, *turn;

    for (; end < turns + MIN(most, MOST_TRANSFERS) && inbox_has_room(&worker->inbox); end++) {
        struct connection *conn = switchboard_next_ready(&worker->board);

        *end = (struct turn){.conn = conn};
        conn->broken |= RELAXED_LOAD(conn->client.doomed);
        if (conn->writable && connection_is_paused(conn))
            outbox_resume(&worker->outbox, conn);
        inbox_add(&worker->inbox, end);
    }
    inbox_receive(&worker->inbox, &worker->transport);
    outbox_send(&worker->outbox);

    call_sync_config(&worker->call);
    for (turn = turns; turn < end; turn++) {
        if (connection_may_run(turn->conn))
            batch_add_turn(&worker->batch, turn);
        else
            turn->has_more = !turn->conn->is_waiting || !turn->conn->request_bytes;
    }
    batch_finish(&worker->batch);
    worker->board.now = MAX(worker->board.now, worker->call.now);
    outbox_send(&worker->outbox);

    for (turn = turns; turn < end; turn++) {
        inbox_finish(&worker->inbox, turn);
        connection_settle(turn->conn);
    }
    return (size_t)(end - turns);
}

/* Those that become ready again meanwhile wait for the next pass, behind new events. */
static void serve_ready(struct worker *worker)
{
    for (size_t left = worker->board.ready_count; left;) {
        read_clock(worker);
        left -= serve_round(worker, left);
    }
}

/* Setting a timer can take memory. While there is none, it fires in each pass of the loop. */
static void keep_timers(struct worker *worker)
{
    static const struct timeval soon = {.tv_usec = REVIEW_USEC};

    if (!TAILQ_EMPTY(&worker->board.waiting) && !evtimer_pending(&worker->review, NULL) &&
        evtimer_add(&worker->review, &soon) != 0)
        event_active(&worker->review, EV_TIMEOUT, 0);
    if (worker->flush_lacks_timer)
        event_active(&worker->flush, EV_TIMEOUT, 0);
}

void worker_run(struct worker *worker, struct store_session *session, chore_fn *chore,
                void *context)
{
    bool has_chores = false;
    unsigned followed = worker->call.config_version;

    memory_attach(session);
    worker->call.store = session;
    while (!atomic_load(&worker->board.server->stopping)) {
        bool is_busy = has_chores || worker->board.ready_count;

        if (event_base_loop(worker->board.base, EVLOOP_ONCE | (is_busy ? EVLOOP_NONBLOCK : 0)) <
            0) {
            log_line(LOG_ERROR, "the event loop failed: %s", strerror(errno));
            abort();
        }
        serve_ready(worker);
        keep_timers(worker);
        call_sync_config(&worker->call);
        if (followed != worker->call.config_version && follow_config(worker))
            followed = worker->call.config_version;
        has_chores = chore && chore(context);
    }
    switchboard_close_all(&worker->board);
    if (is_first(worker))
        mc_flush_if_due(&worker->call, INT64_MAX); /* or a snapshot would bring the keys back */
}

static void open_transport(struct worker *worker)
{
    struct lane *lane = worker->board.lane;
    int error = transport_open(&worker->transport, worker->call.config.io_uring);

    lane->uses_uring = worker->transport.has_ring;
    if (error && is_first(worker))
        log_line(LOG_NOTICE, "io_uring is not available (%s); using plain system calls",
                 strerror(error));
}

struct worker *worker_open(struct server *server, struct lane *lane,
                           const struct registry *registry, struct cause *cause)
{
    struct worker *worker = memory_alloc(sizeof *worker);

    if (!worker) {
        fail(cause, "maxmemory is too small for this many threads");
        return NULL;
    }
    memset(worker, 0, sizeof *worker);
    worker->call = (struct call){
        .out = &worker->outbox.out,
        .counters = &lane->counters,
        .usage = &lane->usage,
        .server = server,
        .registry = registry,
    };
    call_sync_config(&worker->call);
    worker->outbox.call = &worker->call;
    worker->outbox.transport = &worker->transport;
    worker->batch.call = &worker->call;
    worker->batch.outbox = &worker->outbox;
    worker->batch.memcached = (struct mc_service){
        .call = &worker->call, .cas_source.lane = (unsigned)(lane - server->lanes)};

    struct event_base *base = event_base_new();

    switchboard_init(&worker->board, &worker->call, lane, base);
    if (base) {
        event_assign(&worker->mail, base, lane->mailbox.read_fd, EV_READ | EV_PERSIST, on_mail,
                     worker);
        evtimer_assign(&worker->review, base, on_review, worker);
        evtimer_assign(&worker->flush, base, on_flush, worker);
        event_assign(&worker->idleness, base, -1, EV_PERSIST, on_idleness, worker);
    }
    if (!base || event_add(&worker->mail, NULL) != 0 || !follow_config(worker)) {
        fail(cause, "cannot set up a worker: %s", strerror(errno));
        worker_close(worker);
        return NULL;
    }
    open_transport(worker);
    return worker;
}

void worker_close(struct worker *worker)
{
    transport_close(&worker->transport);
    if (worker->board.base)
        event_base_free(worker->board.base);
    memory_free(worker->inbox.data);
    memory_free(worker);
}

struct event_base *worker_base(const struct worker *worker)
{
    return worker->board.base;
}
