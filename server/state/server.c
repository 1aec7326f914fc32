#include "server/state/server.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "server/config/options.h"
#include "server/samples/samples.h"
#include "server/system/log.h"
#include "server/system/memory.h"
#include "store/changes.h"
#include "store/compression.h"
#include "store/store.h"

/* The least that a worker needs from the store's heap. */
#define MIN_PER_WORKER (192 * KIB)
#define MIN_PER_LUA_STATE (128 * KIB)
#define MIN_TIMER_WAY_MSEC 150 /* until after the next tick */
#define MAX_TIMER_WAY_MSEC 2000
#define MAKE_WAY_MSEC 3 /* for a woken request to reach its shard */
/* A full cache must still be able to load Lua, so that a script can release a lock. */
#define SCRIPT_FLOOR (5 * MIB / 4)
#define SCRIPT_FLOOR_PER_WORKER (256 * KIB)
#define RESERVATION_HINT "; see ulimit -v, ulimit -d and vm.overcommit_memory"

/* Sets `*limit` to the part of maxmemory that is left for the store. Fails if maxmemory is too
 * small for the configured threads and shards. */
static bool compute_store_limit(const struct server *server, const struct config *config,
                                size_t *limit, struct error_text *err)
{
    size_t per_worker = MIN_PER_WORKER + (config->scripting ? MIN_PER_LUA_STATE : 0);
    size_t fixed = server->program_bytes + (size_t)config->threads * per_worker +
                   store_min_limit((unsigned)config->shards);
    size_t min = round_up(fixed + fixed / 4, MIB);
    char text[MAX_SIZE_TEXT];

    *limit = (size_t)config->maxmemory - server->program_bytes;
    return (size_t)config->maxmemory >= min ||
           fail(err, "%d threads and %d shards need a maxmemory of at least %s",
                (int)config->threads, (int)config->shards, format_size(text, min));
}

static bool check_policy(const struct config *config, struct error_text *err)
{
    return config->size_forecast || !store_policy_needs_forecast(config->policy) ||
           fail(err,
                "maxmemory-policy %s chooses from the forecast's sample, so it needs size-forecast "
                "yes",
                config->policy->name);
}

static bool open_workers(struct server *server, size_t count, struct error_text *err)
{
    server->workers = aligned_alloc(CACHE_LINE, count * sizeof(struct worker_shared));
    for (; server->workers && server->worker_count < count; server->worker_count++) {
        server->workers[server->worker_count] = (struct worker_shared){0};
        if (!mailbox_open(&server->workers[server->worker_count].mailbox))
            break;
    }
    return server->worker_count == count ||
           fail(err, "cannot set up a worker: %s", strerror(errno));
}

static void warn_if_above_cgroup(const struct server *server, const struct config *config)
{
    size_t limit = server->machine.memory_limit;
    char wanted[MAX_SIZE_TEXT], allowed[MAX_SIZE_TEXT];

    if (limit && (size_t)config->maxmemory > limit)
        log_line(
            LOG_WARNING,
            "maxmemory (%s) is above the cgroup's limit (%s): the kernel will throttle or kill "
            "plrud before it evicts",
            format_size(wanted, (size_t)config->maxmemory), format_size(allowed, limit));
}

static void wake_client(struct account *account)
{
    client_wake(CONTAINER_OF(account, struct client, account));
}

static void set_budget_limit(struct server *server, const struct config *config)
{
    budget_set_limit(&server->budget, config_client_budget(config),
                     (size_t)config->threads * config_worker_buffer(config));
}

static void configure_store(struct server *server, const struct config *config)
{
    size_t for_scripts = SCRIPT_FLOOR + (size_t)config->threads * SCRIPT_FLOOR_PER_WORKER;

    store_use_huge_pages(server->store, config->huge_pages && !server->machine.bans_huge_pages);
    store_set_compression(server->store, config->compression);
    store_set_min_floor(server->store, config->scripting ? for_scripts : 0);
}

static void configure_notifications(struct server *server, const struct config *config)
{
    unsigned events = (unsigned)config->notify_keyspace_events;

    events = events & (EVENTS_BY_KEY | EVENTS_BY_NAME) ? events : 0;

    int change = (events != 0) - (atomic_exchange(&server->events, events) != 0);

    atomic_fetch_add(&server->observers, change);
    store_observe(server->store, change);
    atomic_store(&server->notification_memory, config_notification_memory(config));
    atomic_store(&server->subscriber_limit, config_subscriber_limit(config));
    atomic_store(&server->max_tracked, config->tracking_table_max_keys
                                           ? (size_t)config->tracking_table_max_keys
                                           : SIZE_MAX);
}

void server_wake(struct server *server, enum wait_reason reason)
{
    wait_queue_wake(&server->waits, &server->waits.of[reason]);
}

void server_make_way(struct server *server, msec_t until)
{
    if (until > atomic_load(&server->makes_way_until))
        atomic_store(&server->makes_way_until, until);
}

void server_hand_over(struct server *server, struct wait_queue *queue)
{
    if (atomic_load(&queue->has_clients))
        server_make_way(server, clock_now(&server->clock) + MAKE_WAY_MSEC);
    wait_queue_wake(&server->waits, queue);
}

void server_stop_making_way(struct server *server)
{
    atomic_store(&server->makes_way_until, atomic_load(&server->timer_way_until));
    server_wake(server, WAIT_SHARD);
    server_wake(server, WAIT_BACKGROUND);
}

/* Slow requests make way for as long as the timer has waited already. That is of no use beside a
 * script that may run for ever. */
bool server_try_lock_all(struct server *server, struct store_session *session)
{
    bool is_locked = store_timed_lock_all(session);
    msec_t now = clock_now(&server->clock);

    if (is_locked || server_has_script(server, SCRIPT_BUSY)) {
        atomic_store(&server->timer_way_until, 0);
        server_stop_making_way(server);
        return is_locked;
    }
    if (now > atomic_load(&server->timer_way_until))
        server->timer_waits_since = now;
    atomic_store(&server->timer_way_until, now + CLAMP(now - server->timer_waits_since,
                                                       MIN_TIMER_WAY_MSEC, MAX_TIMER_WAY_MSEC));
    server_make_way(server, atomic_load(&server->timer_way_until));
    return false;
}

static void wake_for_shard(void *server, unsigned shard)
{
    server_hand_over(server, &((struct server *)server)->waits.of_shard[shard]);
}

bool server_open(struct server *server, const struct config *config, const struct machine *machine,
                 struct error_text *err)
{
    struct store_options store = {.shards = (unsigned)config->shards, .policy = config->policy};
    unsigned char id[sizeof server->run_id / 2];

    *server = (struct server){
        .machine = *machine,
        .config_version = 1,
        .program_bytes = memory_of_program((unsigned)config->threads) +
                         samples_bytes(MAX_COMMANDS, (size_t)config->threads),
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .config = *config,
        .denials.mutex = PTHREAD_MUTEX_INITIALIZER,
    };
    budget_init(&server->budget, wake_client);
    set_budget_limit(server, config);
    clients_init(&server->clients);
    users_init(&server->users);
    wait_queues_init(&server->waits);
    slowlog_init(&server->slowlog);
    clock_init(&server->clock);
    server->started_at = clock_now(&server->clock);

    if (getentropy(&store.seed, sizeof store.seed) != 0 || getentropy(id, sizeof id) != 0)
        return fail(err, "cannot get random bytes from the kernel: %s", strerror(errno));
    for (size_t i = 0; i < sizeof id; i++)
        snprintf(server->run_id + 2 * i, 3, "%02x", id[i]);

    if (!check_policy(config, err) || !compute_store_limit(server, config, &store.limit, err))
        return false;
    store.forecast = config->size_forecast;
    store.outside = server->program_bytes;
    store.threads = (unsigned)config->threads;
    store.zstd_bytes = memory_of_zstd();
    memory_configure_malloc();
    memory_release_uncounted();
    server->store = store_open(&store);
    if (!server->store)
        return fail(err, "cannot reserve maxmemory: %s" RESERVATION_HINT, strerror(errno));
    store_set_waker(server->store, wake_for_shard, server);
    warn_if_above_cgroup(server, config);
    configure_store(server, config);
    configure_notifications(server, config);
    store_tune(server->store,
               (struct store_tuning){.planar_generations = (uint8_t)config->planar_generations});
    server->samples = samples_open(MAX_COMMANDS, (size_t)config->threads);
    if (!server->samples)
        return fail(err, "out of memory");
    return open_workers(server, (size_t)config->threads, err);
}

/* The workers' sessions have been closed by now. */
static void free_users(struct server *server)
{
    struct store_session *session = store_session_open(server->store);

    if (!session)
        return;
    memory_attach(session);
    user_list_free(server->users.first);
    denials_trim(&server->denials, 0);
    store_session_close(session);
}

void server_close(struct server *server)
{
    while (server->worker_count)
        mailbox_close(&server->workers[--server->worker_count].mailbox);
    free(server->workers);
    samples_close(server->samples);
    if (server->store) {
        free_users(server);
        store_close(server->store);
    }
}

void server_stop(struct server *server)
{
    atomic_store(&server->stopping, true);
    for (size_t i = 0; i < server->worker_count; i++)
        mailbox_wake(&server->workers[i].mailbox);
}

bool server_has_script(const struct server *server, enum script_state least)
{
    for (size_t i = 0; i < server->worker_count; i++) {
        if (atomic_load(&server->workers[i].script_state) >= least)
            return true;
    }
    return false;
}

bool server_has_too_many_sessions(const struct server *server, const struct config *config)
{
    return atomic_load(&server->clients.session_bytes) >
           ((size_t)config->maxmemory - server->program_bytes) / 2;
}

void server_sync_config(struct server *server, struct config *copy, unsigned *version)
{
    if (atomic_load(&server->config_version) == *version)
        return;
    pthread_mutex_lock(&server->mutex);
    *copy = server->config;
    *version = atomic_load(&server->config_version);
    pthread_mutex_unlock(&server->mutex);
}

bool server_reconfigure(struct server *server, struct store_session *session,
                        const struct config *config, struct error_text *err)
{
    /* No mutex is needed to read this: every writer has all shards locked, as this thread does. */
    const struct config *old = &server->config;
    size_t limit;

    if (!check_policy(config, err) || !compute_store_limit(server, config, &limit, err))
        return false;
    if (config->maxmemory < old->maxmemory && server_has_too_many_sessions(server, config))
        return fail(err, "TLS connections hold %zu bytes, which is too much for that maxmemory",
                    atomic_load(&server->clients.session_bytes));
    if (!store_set_limit(server->store, limit))
        return fail(err, "%s",
                    errno == ERANGE ? "maxmemory cannot move that far without a restart"
                                    : "the kernel will not commit that much" RESERVATION_HINT);
    if (config->policy != old->policy && !store_set_policy(session, config->policy)) {
        store_set_limit(server->store, (size_t)old->maxmemory - server->program_bytes);
        return fail(err, "there is no memory for the state of that policy");
    }
    configure_store(server, config);
    configure_notifications(server, config);
    if (config->maxmemory != old->maxmemory)
        warn_if_above_cgroup(server, config);
    set_budget_limit(server, config);

    pthread_mutex_lock(&server->mutex);
    server->config = *config;
    atomic_fetch_add(&server->config_version, 1);
    pthread_mutex_unlock(&server->mutex);
    for (size_t i = 0; i < server->worker_count; i++)
        mailbox_wake(&server->workers[i].mailbox);
    return true;
}
