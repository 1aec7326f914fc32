/* Opening, configuring and closing a store and its sessions. */
#include "store/store.h"

#include <errno.h>

#include "store/compression/training.h"
#include "store/core/floor.h"
#include "store/core/sizing.h"
#include "store/heap.h"
#include "store/policy/policy.h"
#include "store/shard/policy_change.h"

/* Each session's cache of heap blocks gets a small part of its thread's share of the limit. */
#define CACHED_SHARE 64
#define MIN_CACHED (8 * KIB)
#define MAX_CACHED MIB

#define AS_ROW(name, type) {name, &(type), EVICT_ANY, .is_alias = false},

/* Every name that maxmemory-policy takes. */
const struct store_policy store_policies[] = {
    POLICIES(AS_ROW)
    /* Redis's names. */
    {"allkeys-lru", &policy_plrum, EVICT_ANY, .is_alias = true},
    {"allkeys-lfu", &policy_s3_clock, EVICT_ANY, .is_alias = true},
    {"allkeys-random", &policy_random, EVICT_ANY, .is_alias = true},
    {"volatile-lru", &policy_plrum, EVICT_EXPIRING, .is_alias = true},
    {"volatile-lfu", &policy_s3_clock, EVICT_EXPIRING, .is_alias = true},
    {"volatile-random", &policy_random, EVICT_EXPIRING, .is_alias = true},
    {"volatile-ttl", &policy_ttl, EVICT_EXPIRING, .is_alias = true},
    {"noeviction", &policy_plrum, EVICT_NONE, .is_alias = true},
    {0},
};

bool store_policy_needs_forecast(const struct store_policy *policy)
{
    return policy->type == &policy_auto;
}

bool store_set_limit(struct store *store, size_t limit)
{
    if (!limit_is_possible(store, limit)) {
        errno = ERANGE;
        return false;
    }
    if (!pool_commit(&store->pool, limit))
        return false;
    atomic_store(&store->limit, limit);
    store->cached_per_session =
        CLAMP(limit / store->threads / CACHED_SHARE, MIN_CACHED, MAX_CACHED);
    sizing_follow_limit(store);
    pool_raise_limit(&store->pool, limit_for_pool(store));
    floor_update(store);
    return true;
}

void store_use_huge_pages(struct store *store, bool wanted)
{
    store->pool.huge_pages = wanted;
}

struct store *store_open(const struct store_options *options)
{
    INVARIANT(options->shards >= 1 && options->shards <= STORE_MAX_SHARDS);

    struct store *store = aligned_alloc(CACHE_LINE, limit_own_bytes(options->shards));

    if (!store)
        return NULL;
    *store = (struct store){
        .seed = options->seed,
        .shard_count = options->shards,
        .outside = options->outside,
        .max_keys = options->max_keys,
        .is_auto = options->policy->type == &policy_auto,
        .evicts_any = options->policy->scope == EVICT_ANY,
        .evicts_none = options->policy->scope == EVICT_NONE,
        .threads = MAX(options->threads, 1U),
        .garbage_at = NEVER,
    };
    if (!pool_open(&store->pool, options->limit)) {
        free(store);
        return NULL;
    }
    for (uint8_t db = 0; db < STORE_DATABASES; db++)
        store->tables_of[db] = db;
    readers_init(&store->readers);
    blocks_init(&store->heap, &store->pool);
    compressor_init(&store->compressor, options->threads, options->zstd_bytes);
    store->observer.tables_of = store->tables_of;
    for (struct shard *shard = store->shards; shard < store->shards + options->shards; shard++) {
        shard_init(shard, &store->pool, store->seed, &store->garbage_at, &store->observer,
                   &store->readers);
        shard->policy.window_part = &store->forecast.window_part;
        shard_set_policy(shard, options->policy->type, options->policy->scope);
        shard->is_changing_layout = false;
    }
    if (options->forecast && !forecast_open(&store->forecast)) {
        store_close(store);
        errno = ENOMEM;
        return NULL;
    }
    if (!store_set_limit(store, options->limit)) {
        int error = errno;

        store_close(store);
        errno = error;
        return NULL;
    }
    return store;
}

void store_close(struct store *store)
{
    struct reservation reservation = {.pool = &store->pool};

    training_close(&(struct store_session){.store = store, .op.reservation = reservation});
    for (size_t number = 0; number < store->shard_count; number++)
        shard_destroy(&store->shards[number], &reservation);
    blocks_destroy(&store->heap, &reservation);
    forecast_close(&store->forecast);
    pool_close(&store->pool);
    free(store);
}

struct store_session *store_session_open(struct store *store)
{
    struct store_session *session = aligned_alloc(CACHE_LINE, sizeof *session + PAGE_BYTES);

    if (session) {
        *session = (struct store_session){
            .store = store,
            .op = {.reservation = {.pool = &store->pool}, .now = 1},
            .standing.pool = &store->pool,
            /* Hash the seed, so that RANDOMKEY's replies cannot reveal it. */
            .random = hash_bytes("session", 7, store->seed),
            .maintenance.count = 1,
            .compression.number = atomic_fetch_add(&store->compressor.sessions, 1),
        };
        session->op.kept = (struct key_set){session->few_kept, .mask = FEW_KEPT_SLOTS - 1};
        readers_add(&store->readers, &session->reader);
        forecast_add_buffer(&store->forecast, &session->counts);
    }
    return session;
}

void store_session_close(struct store_session *session)
{
    if (!session)
        return;
    store_set_standing(session, 0);
    store_unlock(session);
    store_trim(session);
    forecast_remove_buffer(&session->store->forecast, &session->counts);
    readers_remove(&session->store->readers, &session->reader);
    free(session);
}

void store_set_time(struct store_session *session, msec_t now)
{
    if (LIKELY(!session->is_suspended))
        session->op.now = now;
    session->empty_sweeps = session->failed_waits = 0;
    session->pause = STORE_NOT_PAUSED;
}

void store_select(struct store_session *session, unsigned db)
{
    INVARIANT(db < STORE_DATABASES);
    session->selected = db;
    session_find_tables(session);
}

void store_select_table(struct store_session *session, unsigned table)
{
    store_select(session, observer_db_of(&session->store->observer, table));
}

void store_keep_expired(struct store_session *session, bool keeps)
{
    for (size_t number = 0; number < session->store->shard_count; number++)
        atomic_store(&held_shard(session, number)->keeps_expired, keeps);
}

bool store_keeps_expired(const struct store_session *session)
{
    return RELAXED_LOAD(session->store->shards->keeps_expired);
}

void store_see_expired(struct store_session *session)
{
    session->op.sees_expired = true;
}

unsigned store_selected(const struct store_session *session)
{
    return session->selected;
}

void store_tune(struct store *store, struct store_tuning tuning)
{
    for (size_t number = 0; number < store->shard_count; number++)
        store->shards[number].policy.tuning = tuning;
}

void store_set_observer(struct store *store, store_change_fn *observe, void *context)
{
    store->observer.observe = observe;
    store->observer.context = context;
}

void store_set_writer(struct store_session *session, void *writer)
{
    session->writer = writer;
}

void store_observe(struct store *store, int reasons)
{
    atomic_fetch_add(&store->observer.reasons, reasons);
}

void store_observe_edits(struct store_session *session, bool is_on)
{
    store_observe(session->store,
                  is_on - atomic_exchange(&session->store->observer.wants_edits, is_on));
}

void store_observe_hits(struct store_session *session, store_hit_fn *observe)
{
    atomic_store(&session->store->observer.observe_hit, observe);
    readers_wait(&session->store->readers);
}

unsigned store_shard_of(const struct store *store, uint64_t hash)
{
    return shard_number(store, hash);
}
