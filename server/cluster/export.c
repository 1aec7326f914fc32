/* The giver's end of a hand-over; transfers.h has the protocol. */
#include <sys/ioctl.h>

#include "protocol/number.h"
#include "protocol/reply.h"
#include "server/cluster/transfers.h"
#include "server/replication/full_copy.h"
#include "server/replication/roles.h"
#include "server/system/memory.h"

/* Most of MAX_HOLD_MSEC is left for etcd. A round trip that is quick shows that the taker keeps up;
 * on a slow network, what counts as quick grows with each one that is not. */
#define QUICK_MSEC 10
#define SEAL_MSEC 40

/* The agent and the thread share it, and whichever lets go of it last frees it. */
struct slot_export {
    struct slot_transfer transfer;
    struct keeper *keeper;
    void (*wake)(void *context); /* NULL once the agent has let go */
    void *context;
    _Atomic bool has_advanced;
};

struct exporter {
    struct peer peer;
    struct slot_export *export;
    struct endpoint taker;
    char taker_id[NODE_ID_BYTES];
    struct full_copy copy;
    msec_t holds_until; /* or 0 */
    int unsent;         /* the bytes that were last seen in the socket */
    char reply[MAX_PEER_LINE];
};

static void release_hold(struct exporter *exporter)
{
    struct slot_export *export = exporter->export;

    exporter->holds_until = 0;
    pthread_mutex_lock(&export->keeper->mutex);
    if (export->transfer.hold)
        keeper_set_hold(export->keeper, &export->transfer, false);
    pthread_mutex_unlock(&export->keeper->mutex);
}

/* The socket may hold seconds of a slow link, so its draining is progress too. Reading nothing
 * gives the queue its slack again. */
static void meanwhile(struct peer *peer)
{
    struct exporter *exporter = (struct exporter *)peer;
    int earlier = exporter->unsent;

    if (ioctl(peer->client.fd, TIOCOUTQ, &exporter->unsent) == 0 && exporter->unsent < earlier)
        RELAXED_STORE(exporter->export->has_advanced, true);
    if (exporter->holds_until && clock_now(&peer->server->clock) >= exporter->holds_until)
        release_hold(exporter);
    feed_read(exporter->copy.feed, peer->session, &exporter->copy.reader, NULL, 0);
}

static bool ask_to_import(struct exporter *exporter)
{
    const struct slot_transfer *transfer = &exporter->export->transfer;
    char bytes[sizeof transfer->slots + MAX_PEER_LINE], ticket[MAX_INT_TEXT];
    struct output out = output_fixed(bytes, sizeof bytes);

    reply_array(&out, 5);
    reply_string(&out, "CLUSTER");
    reply_string(&out, "IMPORT");
    reply_bulk(&out, (struct slice){ticket, format_int(ticket, (int64_t)transfer->ticket)});
    reply_bulk(&out, (struct slice){(const char *)&transfer->slots, sizeof transfer->slots});
    reply_string(&out, exporter->taker_id);
    return peer_write(&exporter->peer, out.data, out.len) &&
           peer_read_line(&exporter->peer, exporter->reply);
}

static bool open_link(struct exporter *exporter)
{
    struct peer *peer = &exporter->peer;

    if (!peer_connect(peer, exporter->taker.host, exporter->taker.port) || !peer_log_in(peer) ||
        !ask_to_import(exporter))
        return false;
    while (slice_is(slice_of(exporter->reply), "+WAIT")) {
        if (!peer_read_line(peer, exporter->reply))
            return false;
    }
    return *exporter->reply == '+' || fail(&peer->err, "it has refused: %s", exporter->reply + 1);
}

static bool send_mark(struct exporter *exporter, uint64_t mark)
{
    return full_copy_send(&exporter->copy, true) && full_copy_send_mark(&exporter->peer, mark) &&
           peer_read_line(&exporter->peer, exporter->reply);
}

/* With every shard locked no write is under way, so the queue has all changes to the slots. */
static bool hold_slots(struct exporter *exporter, msec_t patience)
{
    struct slot_export *export = exporter->export;
    struct peer *peer = &exporter->peer;

    peer_lock_all(peer);
    pthread_mutex_lock(&export->keeper->mutex);
    if (!export->transfer.is_void && !atomic_load(&exporter->copy.large_count)) {
        keeper_set_hold(export->keeper, &export->transfer, true);
        exporter->holds_until = export->transfer.held_at + patience;
    }
    pthread_mutex_unlock(&export->keeper->mutex);
    store_unlock(peer->session);
    return exporter->holds_until;
}

static bool send_until_sealed(struct exporter *exporter)
{
    struct peer *peer = &exporter->peer;

    for (msec_t slack = 0;; slack += 1 + slack / 4) {
        while (full_copy_step(&exporter->copy)) {
            if (!full_copy_send(&exporter->copy, false))
                return false;
            RELAXED_STORE(exporter->export->has_advanced, true);
        }

        msec_t began_at = peer_read_clock(peer);

        if (!send_mark(exporter, MARK_OF_PROGRESS))
            return false;
        if (peer_read_clock(peer) - began_at > QUICK_MSEC + slack ||
            !hold_slots(exporter, SEAL_MSEC + slack))
            continue;
        if (!send_mark(exporter, MARK_OF_SEAL))
            return false;
        if (exporter->holds_until)
            return true;
    }
}

static void finish(struct exporter *exporter, bool is_sealed)
{
    struct slot_export *export = exporter->export;
    struct keeper *keeper = export->keeper;

    if (!is_sealed)
        release_hold(exporter);
    pthread_mutex_lock(&keeper->mutex);

    bool is_ended = !export->wake, has_failed = !is_sealed && !export->transfer.is_void;

    export->transfer.peer = NULL;
    export->transfer.is_sealed = is_sealed && !export->transfer.is_void;
    if (!is_ended)
        export->wake(export->context);
    pthread_mutex_unlock(&keeper->mutex);
    if (is_ended)
        memory_free(export);
    if (has_failed)
        log_line(LOG_WARNING, "cannot hand slots over to %s:%d: %s", exporter->taker.host,
                 exporter->taker.port,
                 exporter->copy.reader.has_fallen_behind
                     ? "there is no memory for the changes that it has yet to take"
                     : exporter->peer.err.text);
}

static void run_export(struct peer *peer)
{
    struct exporter *exporter = (struct exporter *)peer;
    struct slot_set slots = exporter->export->transfer.slots;

    if (!open_link(exporter)) {
        finish(exporter, false);
        return;
    }
    peer->compresses = true;
    peer->meanwhile = meanwhile;
    finish(exporter,
           full_copy_open(&exporter->copy, &peer->server->replication->feed, peer, &slots) &&
               send_until_sealed(exporter));
    full_copy_free(&exporter->copy);
}

struct slot_export *export_start(struct server *server, const struct cluster_node *taker,
                                 const struct slot_set *slots, uint64_t ticket,
                                 void (*wake)(void *context), void *context)
{
    struct keeper *keeper = server->keeper;
    struct slot_export *export = memory_alloc(sizeof *export);
    struct exporter *exporter = export ? peer_alloc(server, sizeof *exporter, ROLE_REPLICA) : NULL;

    if (!exporter) {
        memory_free(export);
        return NULL;
    }
    *export = (struct slot_export){
        {*slots, ticket, .peer = &exporter->peer}, keeper, wake, .context = context};
    exporter->export = export;
    exporter->taker = taker->endpoint;
    memcpy(exporter->taker_id, taker->id, NODE_ID_BYTES);
    if (exporter->peer.config.tls_replication)
        exporter->taker.port = taker->tls_port;
    pthread_mutex_lock(&keeper->mutex);

    bool is_started = keeper_add_transfer(keeper, &export->transfer, 0, MAX_EXPORTS) &&
                      peer_start(&exporter->peer, run_export);

    if (!is_started && export->transfer.hold)
        keeper_remove_transfer(keeper, &export->transfer);
    pthread_mutex_unlock(&keeper->mutex);
    if (is_started)
        return export;
    peer_free(&exporter->peer);
    memory_free(export);
    return NULL;
}

enum export_state export_state(const struct slot_export *export)
{
    const struct slot_transfer *transfer = &export->transfer;

    pthread_mutex_lock(&export->keeper->mutex);

    enum export_state state = transfer->is_sealed ? EXPORT_SEALED
                              : transfer->peer    ? EXPORT_COPYING
                                                  : EXPORT_FAILED;

    pthread_mutex_unlock(&export->keeper->mutex);
    return state;
}

bool export_has_advanced(struct slot_export *export)
{
    return atomic_exchange(&export->has_advanced, false);
}

void export_end(struct slot_export *export)
{
    struct keeper *keeper = export->keeper;

    pthread_mutex_lock(&keeper->mutex);
    keeper_remove_transfer(keeper, &export->transfer);
    export->wake = NULL;

    bool has_thread = export->transfer.peer;

    pthread_mutex_unlock(&keeper->mutex);
    if (!has_thread)
        memory_free(export);
}
