/* The link to one replica: it resumes from the backlog, or first sends a full copy.
 *
 * A copy is not an RDB, which would need a fork. It is commands, mixed with the changes that
 * clients make meanwhile (full_copy.h). A Redis is sent an empty RDB before them, and a key that
 * tells of the copy for as long as it lasts. A plrud is sent a mark after them, with the backlog's
 * offset. */
#include <inttypes.h>
#include <stdio.h>

#include "protocol/number.h"
#include "protocol/resp_parser.h"
#include "server/rdb/rdb.h"
#include "server/replication/full_copy.h"
#include "server/replication/hits.h"
#include "server/replication/roles.h"
#include "server/system/memory.h"

#define COPY_KEY "plrud:copy-is-not-whole"
#define GATHER_MSEC 1 /* after a short write, so that the next is longer */
#define IDLE_MSEC 100
#define MAX_ACK_ARGS 8

static void log_replica(enum log_level level, const struct sender *sender, const char *text)
{
    log_line(level, "replica %s:%d: %s", sender->handshake.endpoint.host,
             sender->handshake.endpoint.port, text);
}

/* Acknowledgements. */

static void time_next_change(struct replica_status *status, struct feed *feed)
{
    status->last_delay = status->timed_since ? status->acknowledged_at - status->timed_since : 0;
    status->timed_since = status->acknowledged_at;
    status->timed_offset = feed_status(feed).changed_until;
}

static void note_offset(struct sender *sender, uint64_t offset)
{
    struct replication *replication = sender->replication;
    struct replica_status *status = &sender->status;
    bool was_whole = status->is_whole;

    pthread_mutex_lock(&replication->mutex);
    status->acknowledged_at = clock_now(&replication->server->clock);
    if (offset >= sender->alias.first) {
        status->is_whole = true;
        status->offset = offset - sender->alias.skew;
        if (status->offset >= status->timed_offset)
            time_next_change(status, &replication->feed);
        roles_update_service(replication, &sender->peer.config);
    }
    pthread_mutex_unlock(&replication->mutex);
    server_wake(replication->server, WAIT_REPLICAS);
    if (status->is_whole && !was_whole) {
        log_replica(LOG_NOTICE, sender, "it is whole");
        recovery_mark(replication, &sender->peer.config, true);
    }
}

static bool read_offsets(struct sender *sender)
{
    static const struct resp_limits limits = {MAX_PEER_LINE, RESP_MAX_LINE, false};
    struct peer *peer = &sender->peer;
    struct slice argv[MAX_ACK_ARGS];
    char text[MAX_PEER_LINE];
    struct resp_space space = {argv, MAX_ACK_ARGS, text, sizeof text};
    struct resp_parsed parsed;
    enum parse_result result;
    int64_t offset;

    if (!peer_fill(peer))
        return false;
    while ((result = resp_parse(&(struct resp_parser){0}, peer_unread(peer), &limits, &space,
                                &parsed)) <= PARSE_NOTHING) {
        peer->start += parsed.length;
        if (result == PARSE_REQUEST && parsed.argc >= 3 && slice_is(argv[1], "ack") &&
            parse_int(argv[2], &offset) && offset >= 0)
            note_offset(sender, (uint64_t)offset);
    }
    if (result != PARSE_NEED_MORE)
        return fail(&peer->err, "it has sent something other than its offset");
    return (clock_now(&peer->server->clock) - peer->heard_at) / 1000 < peer->config.repl_timeout ||
           fail(&peer->err, "it has been silent for repl-timeout");
}

/* While a write is blocked, the queue must go on growing ahead of evictions. */
static void while_blocked(struct peer *peer)
{
    struct sender *sender = (struct sender *)peer;

    feed_read(&sender->replication->feed, peer->session, sender->current, NULL, 0);
    if (!read_offsets(sender))
        atomic_store(&peer->client.close_asap, true);
}

/* Copying. */

/* Clients' flushes delete the key, and SWAPDB moves it. So it is set again after each step, and
 * deleted from every database. */
static void add_copy_key(const struct full_copy *copy, const char *verb, size_t argc, int db)
{
    const struct slice argv[] = {slice_of(verb), slice_of(COPY_KEY),
                                 slice_of("This replica does not have all its keys yet.")};

    if (!copy->peer->compresses)
        feed_add_now(copy->feed, (struct route){copy->bit, db}, argv, argc, NULL);
}

/* With every shard locked, no change is half recorded, so each is in one queue or the other. */
static void try_to_end(struct full_copy *copy, struct backlog_reader *after)
{
    struct peer *peer = copy->peer;

    peer_lock_all(peer);
    if (!atomic_load(&copy->large_count)) {
        for (int db = 0; db < STORE_DATABASES; db++)
            add_copy_key(copy, "DEL", 2, db);
        full_copy_close(copy);
        if (after && !peer_is_killed(peer) &&
            !feed_join(copy->feed, &copy->feed->backlog, after, FEED_END))
            client_kill(&peer->client);
    }
    store_unlock(peer->session);
}

/* `after`, unless it is NULL, joins the backlog where the copy ends. */
static bool send_copy(struct full_copy *copy, struct feed *feed, struct peer *peer,
                      struct backlog_reader *after)
{
    bool is_ok = full_copy_open(copy, feed, peer, NULL);

    while (is_ok && copy->bit) {
        add_copy_key(copy, "SET", 3, 0);
        if (!full_copy_step(copy))
            try_to_end(copy, after);
        is_ok = full_copy_send(copy, !copy->bit);
    }
    full_copy_free(copy);
    return is_ok;
}

bool sender_send_copy(struct replication *replication, struct peer *peer)
{
    struct full_copy copy;

    return send_copy(&copy, &replication->feed, peer, NULL) && full_copy_send_mark(peer, 0);
}

/* A Redis needs an id of its own, unless it counts as the backlog does. */
static void name_alias(struct sender *sender, bool is_skewed)
{
    const struct server *server = sender->peer.server;
    uint64_t suffix = store_hash(sender->peer.session, &sender->peer.client.id, sizeof(uint64_t));

    if (is_skewed && !sender->handshake.is_plrud)
        snprintf(sender->alias.id, sizeof sender->alias.id, "%.24s%016" PRIx64, server->run_id,
                 suffix);
    else
        memcpy(sender->alias.id, server->run_id, sizeof sender->alias.id);
}

/* The replica is at `offset` when the reader is where it is now. */
static void set_alias(struct sender *sender, uint64_t offset, bool is_new)
{
    struct replication *replication = sender->replication;

    pthread_mutex_lock(&replication->mutex);
    sender->alias.skew = offset - sender->reader.offset;
    sender->alias.first = offset;
    sender->alias.last = UINT64_MAX;
    if (is_new && strcmp(sender->alias.id, replication->server->run_id) != 0)
        roles_add_alias(replication, &sender->alias);
    pthread_mutex_unlock(&replication->mutex);
}

static bool send_empty_rdb(struct sender *sender)
{
    struct output rdb = output_fixed(sender->plain, sizeof sender->plain);

    rdb_write_empty(&rdb);
    return peer_print(&sender->peer, "$%zu\r\n", rdb.len) &&
           peer_write(&sender->peer, rdb.data, rdb.len);
}

static bool copy_to_replica(struct sender *sender)
{
    struct peer *peer = &sender->peer;
    bool is_plrud = sender->handshake.is_plrud;
    struct full_copy copy;

    log_replica(LOG_NOTICE, sender, "sending a full copy");
    name_alias(sender, true);
    if (!peer_print(peer, "+FULLRESYNC %s 0\r\n", sender->alias.id) ||
        (!is_plrud && !send_empty_rdb(sender)))
        return false;
    peer->compresses = is_plrud;
    sender->current = &copy.reader;

    bool is_sent = send_copy(&copy, &sender->replication->feed, peer, &sender->reader);

    sender->current = &sender->reader;
    if (!is_sent) {
        feed_leave(&sender->replication->feed, &sender->reader);
        sender->reader.has_fallen_behind |= copy.reader.has_fallen_behind;
        return false;
    }
    set_alias(sender, is_plrud ? sender->reader.offset : copy.sent, true);
    feed_ask_offsets(&sender->replication->feed);
    return !is_plrud || full_copy_send_mark(peer, sender->reader.offset);
}

/* Resuming. */

/* Needs the mutex. Returns NULL if the replica's position is not in this server's stream. */
static const struct alias *find_alias(const struct replication *replication,
                                      const struct handshake *handshake)
{
    static const struct alias own = {.last = UINT64_MAX};

    if (handshake->offset < 0)
        return NULL;
    if (!strcmp(handshake->id, replication->server->run_id))
        return &own;
    for (const struct alias *alias = replication->aliases;
         alias < replication->aliases + MAX_REPLICAS; alias++) {
        if (*alias->id && !strcmp(handshake->id, alias->id) &&
            (uint64_t)handshake->offset >= alias->first &&
            (uint64_t)handshake->offset <= alias->last)
            return alias;
    }
    return NULL;
}

/* Needs the mutex. */
static bool join_backlog(struct sender *sender)
{
    struct replication *replication = sender->replication;
    const struct alias *alias = find_alias(replication, &sender->handshake);
    uint64_t offset = alias ? (uint64_t)sender->handshake.offset - alias->skew : FEED_END;
    bool has_joined =
        offset != FEED_END &&
        feed_join(&replication->feed, &replication->feed.backlog, &sender->reader, offset);

    if (has_joined && alias->last == UINT64_MAX)
        memcpy(sender->alias.id, sender->handshake.id, sizeof sender->alias.id);
    replication->resumptions += has_joined;
    replication->refused_resumptions += !has_joined && strcmp(sender->handshake.id, "?") != 0;
    replication->full_copies += !has_joined;
    return has_joined;
}

static bool resume(struct sender *sender)
{
    struct peer *peer = &sender->peer;
    bool is_plrud = sender->handshake.is_plrud, is_new = !*sender->alias.id || is_plrud;
    uint64_t offset = is_plrud ? sender->reader.offset : (uint64_t)sender->handshake.offset;

    log_replica(LOG_NOTICE, sender, "resuming");
    if (is_new)
        name_alias(sender, offset != sender->reader.offset);
    set_alias(sender, offset, is_new);
    note_offset(sender, offset);
    if (!is_plrud)
        return peer_print(peer, "+CONTINUE %s\r\n", sender->alias.id);
    return peer->compresses =
               peer_print(peer, "+CONTINUE %s %" PRIu64 "\r\n", sender->alias.id, offset);
}

/* The link's life. */

/* Needs the mutex. Returns the error for a replica that cannot be served now, or NULL. */
static const char *refusal_of(const struct replication *replication)
{
    if (replication->awaits_recovery || replication->is_recovering ||
        atomic_load(&replication->server->stopping))
        return LOADING_ERROR;
    if (is_replica(replication) && replication->upstream.link != LINK_UP)
        return "NOMASTERLINK Can't SYNC while not connected with my master";
    if (!feed_has_backlog(&replication->feed))
        return OOM_ERROR;
    return replication->sender_count == MAX_REPLICAS ? "ERR there are too many replicas" : NULL;
}

static const char *enlist(struct sender *sender)
{
    struct replication *replication = sender->replication;

    peer_lock_all(&sender->peer);
    if (replication->contents != PART_OF_COPY)
        feed_open(&replication->feed, sender->peer.session, &replication->feed.backlog);
    pthread_mutex_lock(&replication->mutex);

    const char *refusal = refusal_of(replication);

    replication->had_replica_at = clock_now(&replication->server->clock);
    if (!refusal) {
        replication->senders[replication->sender_count++] = sender;
        replication->may_recover_until = 0;
        sender->has_resumed = join_backlog(sender);
    }
    pthread_mutex_unlock(&replication->mutex);
    store_unlock(sender->peer.session);
    return refusal;
}

static void delist(struct sender *sender)
{
    struct replication *replication = sender->replication;
    size_t at = 0;

    feed_leave(&replication->feed, &sender->reader);
    pthread_mutex_lock(&replication->mutex);
    while (replication->senders[at] != sender)
        at++;
    for (replication->sender_count--; at < replication->sender_count; at++)
        replication->senders[at] = replication->senders[at + 1];
    roles_update_service(replication, &sender->peer.config);
    pthread_mutex_unlock(&replication->mutex);
}

static void stream_changes(struct sender *sender)
{
    struct peer *peer = &sender->peer;
    struct hits *hits = NULL;
    int64_t sized_for = 0;

    while (!peer_is_killed(peer) && read_offsets(sender)) {
        /* The hits take a share of maxmemory. */
        if (sender->handshake.is_plrud && sized_for != peer->config.maxmemory) {
            sized_for = peer->config.maxmemory;
            hits_close(hits, sender->replication, peer);
            hits = hits_open(sender->replication, peer);
        }

        size_t len = feed_read(&sender->replication->feed, peer->session, &sender->reader,
                               sender->plain, sizeof sender->plain);

        if (!hits_send(hits, peer, len) || (len && !peer_write(peer, sender->plain, len)))
            break;
        if (len < sizeof sender->plain) {
            failover_check_replica(sender);
            peer_wait(peer, POLLIN, len ? GATHER_MSEC : IDLE_MSEC);
        }
    }
    hits_close(hits, sender->replication, peer);
}

static void run_sender(struct peer *peer)
{
    struct sender *sender = (struct sender *)peer;

    if (recovery_run(sender))
        return;

    const char *refusal = enlist(sender);

    if (refusal) {
        peer_print(peer, "-%s\r\n", refusal);
        return;
    }
    peer->meanwhile = while_blocked;
    if (sender->has_resumed ? resume(sender) : copy_to_replica(sender))
        stream_changes(sender);
    delist(sender);
    log_replica(LOG_WARNING, sender,
                sender->reader.has_fallen_behind
                    ? "dropped, since it is further behind than there is memory for"
                    : peer->err.text);
}

void replication_take_over(struct server *server, const struct client *client, struct tls *tls)
{
    struct sender *sender = peer_adopt(server, sizeof *sender, ROLE_REPLICA, client, tls);

    if (!sender)
        return;
    sender->replication = server->replication;
    sender->handshake = *(const struct handshake *)client->handover;
    if (!*sender->handshake.endpoint.host)
        socket_host(client->fd, REMOTE_END, sender->handshake.endpoint.host);
    sender->status.endpoint = sender->handshake.endpoint;
    sender->status.acknowledged_at = sender->peer.heard_at;
    sender->alias.first = UINT64_MAX;
    sender->current = &sender->reader;
    sender->reader.client = &sender->peer.client;
    if (!peer_start(&sender->peer, run_sender))
        peer_free(&sender->peer);
}
