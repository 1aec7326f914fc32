/* Opening and closing replication, and changing the server's role. */
#include "server/replication/roles.h"

#include <stdio.h>
#include <unistd.h>

#include "server/replication/recorder.h"
#include "server/system/memory.h"

#define LOST_KEYS_SHARE 256 /* of maxmemory */
#define STOP_POLL_USEC 1000

static void observe(void *context, const struct store_change *change)
{
    struct replication *replication = context;

    if (change->kind >= CHANGE_EXPIRED && change->kind <= CHANGE_EVICTED && replication->lost)
        lost_keys_add(replication->lost, change->key.hash);
    recorder_observe(&replication->feed, change);
    if (change->kind <= CHANGE_SWAPPED && RELAXED_LOAD(replication->server->observers))
        hub_observe(replication->server->hub, change);
}

void replication_publish(const struct call *call)
{
    const struct replication *replication = call_server(call)->replication;

    /* As in Redis, a replica passes on only its primary's messages. */
    if (replication && feed_has_backlog(&replication->feed) &&
        (call_client(call)->role == ROLE_PRIMARY ||
         RELAXED_LOAD(call_server(call)->service) <= LACKS_REPLICAS))
        recorder_add_call(&call_server(call)->replication->feed, call);
}

/* What clients are served. */

static bool has_enough_replicas(const struct replication *replication, const struct config *config)
{
    msec_t now = clock_now(&replication->server->clock);
    int64_t good = 0;

    for (size_t i = 0; i < replication->sender_count; i++) {
        const struct replica_status *status = &replication->senders[i]->status;

        good += status->is_whole &&
                (now - status->acknowledged_at) / 1000 <= config->min_replicas_max_lag;
    }
    return good >= config->min_replicas_to_write || !config->min_replicas_max_lag;
}

static enum service service_of(const struct replication *replication, const struct config *config)
{
    if (config->cluster_enabled)
        return SERVES_SLOTS;
    if (replication->contents == PART_OF_COPY || replication->awaits_recovery)
        return COPYING;
    if (!is_replica(replication))
        return has_enough_replicas(replication, config) ? SERVES_ALL : LACKS_REPLICAS;
    return replication->contents == WHOLE_COPY &&
                   (replication->upstream.link == LINK_UP || config->replica_serve_stale_data)
               ? READ_ONLY
               : PRIMARY_IS_DOWN;
}

void roles_update_service(struct replication *replication, const struct config *config)
{
    struct server *server = replication->server;
    enum service service = service_of(replication, config);

    if (service != atomic_load(&server->service)) {
        atomic_store(&server->service, service);
        server_wake(server, WAIT_LOAD);
    }
}

void replication_configure(struct server *server, const struct config *config)
{
    struct replication *replication = server->replication;

    feed_maintain(&replication->feed, config);
    pthread_mutex_lock(&replication->mutex);
    roles_update_service(replication, config);
    pthread_mutex_unlock(&replication->mutex);
}

/* Changing roles. With every shard locked, `server->config` can be read without its mutex. */

void roles_add_alias(struct replication *replication, const struct alias *alias)
{
    replication->aliases[replication->next_alias++ % MAX_REPLICAS] = *alias;
}

/* The store keeps expired keys for as long as it has a filter, and reports evictions for it. */
static void set_lost_keys(struct replication *replication, struct store_session *session,
                          struct lost_keys *lost)
{
    store_observe(replication->server->store, (lost != NULL) - (replication->lost != NULL));
    store_keep_expired(session, lost);
    pthread_mutex_lock(&replication->mutex);

    struct lost_keys *old = replication->lost;

    replication->lost = lost;
    pthread_mutex_unlock(&replication->mutex);
    memory_free(old);
}

static bool clear_lost_keys(struct replication *replication, struct store_session *session)
{
    size_t bytes = (size_t)replication->server->config.maxmemory / LOST_KEYS_SHARE;
    struct lost_keys *lost = replication->lost;

    if (!lost && (lost = memory_alloc(sizeof *lost + bytes))) {
        lost->count = bytes / sizeof *lost->words;
        lost->has_any = true;
        set_lost_keys(replication, session, lost);
    }
    if (lost && atomic_exchange(&lost->has_any, false)) {
        lost->has_all = false;
        memset((void *)lost->words, 0, lost->count * sizeof *lost->words);
    }
    return lost;
}

static void close_backlog(struct replication *replication, struct store_session *session)
{
    feed_close(&replication->feed, session, TO_BACKLOG);
    feed_free(&replication->feed, &replication->feed.backlog);
}

/* Needs the mutex. */
static void disconnect_peers(struct replication *replication, const struct peer *except)
{
    for (size_t i = 0; i < replication->sender_count; i++) {
        if (&replication->senders[i]->peer != except)
            client_kill(&replication->senders[i]->peer.client);
    }
    if (replication->upstream.follower && replication->upstream.follower != except) {
        client_kill(&replication->upstream.follower->client);
        replication->upstream.follower = NULL;
    }
}

static void set_primary(struct replication *replication, struct store_session *session,
                        const struct endpoint *primary, const struct client *caller)
{
    struct server *server = replication->server;
    struct upstream *upstream = &replication->upstream;
    struct config config = server->config;
    bool changes_role = is_replica(replication) != (primary->port != 0);

    snprintf(config.replicaof, sizeof config.replicaof, primary->port ? "%s %d" : "", primary->host,
             primary->port);
    server_reconfigure(server, session, &config, &(struct error_text){0});
    atomic_store(&server->flush_at, 0);
    pthread_mutex_lock(&replication->mutex);
    upstream->primary = *primary;
    upstream->link = LINK_DOWN;
    upstream->has_been_up = false;
    upstream->down_since = clock_now(&server->clock);
    *upstream->last_error.text = '\0';
    replication->may_recover_until = 0;
    replication->awaits_recovery = false;
    disconnect_peers(replication, NULL);
    if (changes_role)
        clients_kill_all(&server->clients, caller);
    if (replication->failover.state != FAILOVER_IN_PROGRESS || !primary->port)
        failover_end(replication);
    roles_update_service(replication, &config);
    pthread_mutex_unlock(&replication->mutex);
}

bool replication_follow(struct server *server, struct store_session *session,
                        const struct endpoint *primary, const struct client *caller)
{
    struct replication *replication = server->replication;
    struct upstream *upstream = &replication->upstream;

    if (!is_replica(replication) && !clear_lost_keys(replication, session))
        return false;
    pthread_mutex_lock(&replication->mutex);
    /* If the new primary was a replica of this server, it can go on from where this one is. */
    if (!is_replica(replication) && replication->failover.state != FAILOVER_IN_PROGRESS) {
        snprintf(upstream->id, sizeof upstream->id, "%s",
                 feed_has_backlog(&replication->feed) ? server->run_id : "");
        upstream->position.offset = feed_status(&replication->feed).end;
    }
    pthread_mutex_unlock(&replication->mutex);
    set_primary(replication, session, primary, caller);
    log_line(LOG_NOTICE, "now a replica of %s:%d", primary->host, primary->port);
    if (caller || replication->failover.state)
        follower_start(replication);
    return true;
}

/* Another replica at the same offset can go on from here, unless it may have keys that this server
 * has lost: it would never hear that they have changed. */
void roles_take_over(struct replication *replication, struct store_session *session, const char *id,
                     uint64_t offset)
{
    struct alias alias = {.first = offset, .last = offset};
    bool is_complete = replication->contents != PART_OF_COPY && !replication->lost->has_any;

    if (replication->contents == PART_OF_COPY)
        store_flush_all(session);
    set_lost_keys(replication, session, NULL);
    snprintf(alias.id, sizeof alias.id, "%s", id);
    is_complete =
        is_complete && *id && feed_open(&replication->feed, session, &replication->feed.backlog);
    alias.skew = offset - feed_select_again(&replication->feed, &replication->feed.backlog);
    pthread_mutex_lock(&replication->mutex);
    if (is_complete)
        roles_add_alias(replication, &alias);
    replication->contents = OWN_KEYS;
    replication->had_replica_at = clock_now(&replication->server->clock);
    roles_update_service(replication, &replication->server->config);
    pthread_mutex_unlock(&replication->mutex);
}

void replication_promote(struct server *server, struct store_session *session,
                         const struct client *caller)
{
    struct replication *replication = server->replication;
    const struct upstream *upstream = &replication->upstream;

    if (!is_replica(replication))
        return;
    log_line(replication->contents == PART_OF_COPY ? LOG_WARNING : LOG_NOTICE, "now a primary%s",
             replication->contents == PART_OF_COPY ? ", and empty: the copy was not whole" : "");
    roles_take_over(replication, session, replication->contents == WHOLE_COPY ? upstream->id : "",
                    upstream->position.offset);
    set_primary(replication, session, &(struct endpoint){0}, caller);
}

bool roles_begin_copy(struct replication *replication, struct peer *peer)
{
    if (!clear_lost_keys(replication, peer->session))
        return fail(&peer->err, "there is no memory for a copy");
    pthread_mutex_lock(&replication->mutex);
    replication->contents = PART_OF_COPY;
    *replication->upstream.id = '\0';
    disconnect_peers(replication, peer);
    roles_update_service(replication, &peer->config);
    pthread_mutex_unlock(&replication->mutex);
    close_backlog(replication, peer->session);
    store_flush_all(peer->session);
    return true;
}

/* The daemon's part. */

bool replication_open(struct server *server, struct store_session *session,
                      const struct family *families, struct error_text *err)
{
    struct replication *replication = memory_alloc(sizeof *replication);
    struct endpoint primary = {0};

    if (!replication)
        return fail(err, "out of memory");
    server->replication = memset(replication, 0, sizeof *replication);
    replication->server = server;
    replication->families = families;
    server_sync_config(server, &replication->config, &replication->config_version);
    pthread_mutex_init(&replication->mutex, NULL);
    feed_init(&replication->feed, server);
    store_set_observer(server->store, observe, replication);
    endpoint_parse(slice_of(server->config.replicaof), &primary);
    recovery_open(replication);
    replication_configure(server, &server->config);
    store_lock_all(session);

    bool is_open = !primary.port || replication_follow(server, session, &primary, NULL);

    store_unlock(session);
    return is_open || fail(err, "maxmemory is too small for a replica");
}

static bool is_backlog_unused(struct replication *replication, const struct config *config,
                              msec_t now)
{
    pthread_mutex_lock(&replication->mutex);
    if (replication->sender_count)
        replication->had_replica_at = now;

    bool is_unused = feed_has_backlog(&replication->feed) && config->repl_backlog_ttl &&
                     (now - replication->had_replica_at) / 1000 >= config->repl_backlog_ttl;

    pthread_mutex_unlock(&replication->mutex);
    return is_unused;
}

/* Pings move the offset, which a failover needs to stand still. */
static void ping_if_due(struct replication *replication, const struct config *config, msec_t now)
{
    pthread_mutex_lock(&replication->mutex);
    if (!replication->sender_count || replication->failover.state) {
        replication->pinged_at = now;
    } else if ((now - replication->pinged_at) / 1000 >= config->repl_ping_replica_period) {
        replication->pinged_at = now;
        feed_ping(&replication->feed);
    }
    pthread_mutex_unlock(&replication->mutex);
}

void replication_tick(struct server *server, struct store_session *session)
{
    struct replication *replication = server->replication;
    const struct config *config = &replication->config;
    msec_t now = clock_now(&server->clock);

    server_sync_config(server, &replication->config, &replication->config_version);
    if (is_backlog_unused(replication, config, now) && store_timed_lock_all(session)) {
        if (is_backlog_unused(replication, config, now))
            close_backlog(replication, session);
        store_unlock(session);
    }
    ping_if_due(replication, config, now);
    recovery_tick(replication, config, now);
    failover_check_timeout(replication, session);
    replication_configure(server, config);
    follower_start(replication);
}

static size_t count_whole_replicas(struct server *server)
{
    return replication_count_replicas_at(server, 0);
}

static void wait_for_replicas(struct server *server)
{
    msec_t until = clock_now(&server->clock) + server->config.shutdown_timeout * 1000;
    uint64_t offset = replication_ask_offsets(server);

    while (replication_count_replicas_at(server, offset) < count_whole_replicas(server)) {
        if (clock_now(&server->clock) >= until) {
            log_line(LOG_WARNING, "stopping before every replica has caught up (shutdown-timeout)");
            return;
        }
        usleep(STOP_POLL_USEC);
    }
}

void replication_close(struct server *server, struct store_session *session)
{
    struct replication *replication = server->replication;

    if (!atomic_load(&server->stops_at_once))
        wait_for_replicas(server);
    if (!count_whole_replicas(server) && !replication->awaits_recovery)
        recovery_mark(replication, &server->config, false);
    while (atomic_load(&server->peer_threads)) {
        pthread_mutex_lock(&replication->mutex);
        disconnect_peers(replication, NULL);
        pthread_mutex_unlock(&replication->mutex);
        usleep(STOP_POLL_USEC);
    }
    if (replication->contents == PART_OF_COPY)
        atomic_store(&server->skips_save, true);
    if (replication->feed.backlog.blocks || replication->lost) {
        store_lock_all(session);
        close_backlog(replication, session);
        set_lost_keys(replication, session, NULL);
        store_unlock(session);
    }
    store_set_observer(server->store, NULL, NULL);
    memory_free(replication);
    server->replication = NULL;
}

/* Reports. */

uint64_t replication_ask_offsets(struct server *server)
{
    return feed_ask_offsets(&server->replication->feed);
}

size_t replication_count_replicas_at(struct server *server, uint64_t offset)
{
    struct replication *replication = server->replication;
    size_t count = 0;

    pthread_mutex_lock(&replication->mutex);
    for (size_t i = 0; i < replication->sender_count; i++) {
        const struct replica_status *status = &replication->senders[i]->status;

        count += status->is_whole && status->offset >= offset;
    }
    pthread_mutex_unlock(&replication->mutex);
    return count;
}

void replication_get_status(struct server *server, struct replication_status *status)
{
    struct replication *replication = server->replication;
    const struct upstream *upstream = &replication->upstream;

    pthread_mutex_lock(&replication->mutex);

    struct feed_status feed = feed_status(&replication->feed);

    *status = (struct replication_status){
        .offset = is_replica(replication) ? upstream->position.offset : feed.end,
        .backlog_start = feed.start,
        .backlog_end = feed.end,
        .changed_until = feed.changed_until,
        .has_backlog = feed_has_backlog(&replication->feed),
        .queued_bytes = feed.bytes,
        .failover = replication->failover.state,
        .full_copies = replication->full_copies,
        .resumptions = replication->resumptions,
        .refused_resumptions = replication->refused_resumptions,
        .is_replica = is_replica(replication),
        .is_whole = replication->contents == WHOLE_COPY,
        .is_partial = replication->contents == PART_OF_COPY,
        .has_lost_keys = replication->lost && replication->lost->has_any,
        .primary = upstream->primary,
        .link = upstream->link,
        .down_since = upstream->down_since,
        .heard_at = upstream->follower ? upstream->follower->heard_at : 0,
        .skipped_commands = replication->skipped_commands,
        .replica_count = replication->sender_count,
    };
    snprintf(status->id, sizeof status->id, "%s",
             is_replica(replication) && *upstream->id ? upstream->id : server->run_id);
    for (size_t i = 0; i < replication->sender_count; i++)
        status->replicas[i] = replication->senders[i]->status;
    pthread_mutex_unlock(&replication->mutex);
}

struct replica_lag replication_lag(const struct replication_status *status, msec_t now)
{
    struct replica_lag lag = {0};

    for (size_t i = 0; i < status->replica_count; i++) {
        const struct replica_status *replica = &status->replicas[i];

        if (!replica->is_whole || replica->offset >= status->changed_until)
            continue;

        msec_t msec = MAX(now - replica->timed_since, replica->last_delay);

        lag.bytes = MAX(lag.bytes, status->changed_until - replica->offset);
        lag.msec = MAX(lag.msec, msec);
    }
    return lag;
}
