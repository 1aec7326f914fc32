#include "server/scripts/isolation.h"

#include "server/dispatch/call_context.h"
#include "server/dispatch/observation.h"

#define PRIORITY_WAIT_NSEC 1000000
#define SECOND_NSEC 1000000000
#define SLOW_WAIT_USEC 20000

/* A key as it was before the script wrote it. The key's bytes and the value follow. */
struct saved_key {
    size_t size;
    struct store_key key;
    struct store_attrs attrs;
    size_t value_len;
    unsigned db;
    bool existed;
    char bytes[];
};

static struct saved_key *saved_at(struct isolation *isolation, size_t offset)
{
    return offset < isolation->undo_len ? (struct saved_key *)(isolation->undo + offset) : NULL;
}

static struct saved_key *next_saved(struct isolation *isolation, const struct saved_key *saved)
{
    return saved_at(isolation, (size_t)((const char *)saved - isolation->undo) + saved->size);
}

void isolation_begin(struct isolation *isolation, struct call *call, pthread_mutex_t *priority)
{
    isolation->call = call;
    isolation->priority = priority;
    isolation->has_priority = isolation->is_slow = false;
    isolation->is_alone = call_server(call)->worker_count == 1 || call_context(call)->is_in_exec ||
                          store_holds_all(call->store);
    isolation->undo_len = 0;
}

void isolation_end(struct isolation *isolation)
{
    if (isolation->is_slow)
        store_set_held_long(isolation->call->store, false);
    if (isolation->has_priority)
        pthread_mutex_unlock(isolation->priority);
}

void isolation_note_slow(struct isolation *isolation)
{
    isolation->is_slow = true;
    store_set_held_long(isolation->call->store, true);
}

static bool cannot_conflict(const struct isolation *isolation)
{
    return isolation->is_alone || isolation->has_priority;
}

bool isolation_try_priority(struct isolation *isolation)
{
    if (!cannot_conflict(isolation))
        isolation->has_priority = pthread_mutex_trylock(isolation->priority) == 0;
    return cannot_conflict(isolation);
}

bool isolation_wait_for_priority(struct isolation *isolation, const uint64_t *hashes, size_t count)
{
    struct call *call = isolation->call;

    if (isolation_try_priority(isolation))
        return true;
    store_unlock(call->store);

    int64_t until = clock_read_nsec(CLOCK_REALTIME) + PRIORITY_WAIT_NSEC;

    isolation->has_priority =
        pthread_mutex_timedlock(isolation->priority,
                                &(struct timespec){until / SECOND_NSEC, until % SECOND_NSEC}) == 0;
    call_read_clock(call);
    if (!isolation->has_priority)
        return call_retry_soon(call);
    for (size_t i = 0; i < count; i++)
        store_want(call->store, hashes[i]);
    return call_lock(call, call->command->flags & MAY_WRITE);
}

static bool lock_shards(const struct isolation *isolation, const struct request *request,
                        bool may_wait)
{
    request_want(request, isolation->call->store);
    return store_extend_lock(isolation->call->store, may_wait);
}

static int64_t wait_for_shards(struct isolation *isolation, const struct request *request)
{
    int64_t start = clock_usec();

    while (!lock_shards(isolation, request, true)) {
        if (clock_usec() - start > SLOW_WAIT_USEC)
            isolation_note_slow(isolation);
    }
    return clock_usec() - start;
}

static bool is_saved(struct isolation *isolation, const struct store_key *key, unsigned db)
{
    for (struct saved_key *saved = saved_at(isolation, 0); saved;
         saved = next_saved(isolation, saved)) {
        if (saved->key.hash == key->hash && saved->db == db && saved->key.len == key->len &&
            memcmp(saved->bytes, key->data, key->len) == 0)
            return true;
    }
    return false;
}

/* Returns false if the value is too large to save. */
static bool save_key(struct isolation *isolation, const struct store_key *key)
{
    struct store_session *store = isolation->call->store;
    struct saved_key *saved = (struct saved_key *)(isolation->undo + isolation->undo_len);
    struct store_item item;

    if (is_saved(isolation, key, store_selected(store)))
        return true;

    bool exists = store_peek(store, key, &item);

    if (!exists)
        item = (struct store_item){0};

    size_t size = round_up(sizeof *saved + key->len + item.size, alignof(struct saved_key));

    if (item.attrs.has_extent || size > UNDO_BYTES - isolation->undo_len)
        return false;
    *saved = (struct saved_key){
        .size = size,
        .key = {saved->bytes, key->len, key->hash},
        .attrs = item.attrs,
        .value_len = item.size,
        .db = store_selected(store),
        .existed = exists,
    };
    memcpy(saved->bytes, key->data, key->len);
    if (exists)
        store_read(store, &item, 0, item.size, saved->bytes + key->len);
    isolation->undo_len += size;
    return true;
}

/* Returns false if the request could not be undone. */
static bool save_keys(struct isolation *isolation, const struct request *request)
{
    unsigned flags = request->command->flags;

    if (flags & NO_UNDO || observation_prevents_undo(isolation->call, request))
        return false;
    for (size_t at = request->first_key; flags & WRITES && at < request->keys_end;
         at += request->key_step) {
        struct store_key key = {request->argv[at].data, request->argv[at].len, request->hashes[at]};

        if (!save_key(isolation, &key))
            return false;
    }
    return true;
}

bool isolation_prepare(struct isolation *isolation, const struct request *request,
                       int64_t *waited_usec)
{
    if (UNLIKELY(!lock_shards(isolation, request, false))) {
        if (!isolation_try_priority(isolation))
            return false;
        *waited_usec += wait_for_shards(isolation, request);
    }
    if (UNLIKELY(request->command->flags & ALL_SHARDS))
        isolation->is_alone = true;
    return cannot_conflict(isolation) || save_keys(isolation, request) ||
           isolation_try_priority(isolation);
}

/* Deletes first, which frees memory for the rest. */
bool isolation_undo(struct isolation *isolation)
{
    struct store_session *store = isolation->call->store;
    bool is_whole = true;

    for (struct saved_key *saved = saved_at(isolation, 0); saved;
         saved = next_saved(isolation, saved)) {
        store_select(store, saved->db);
        if (!saved->existed)
            store_delete(store, &saved->key);
    }
    for (struct saved_key *saved = saved_at(isolation, 0); saved;
         saved = next_saved(isolation, saved)) {
        store_select(store, saved->db);
        if (saved->existed)
            is_whole &= store_put_back(store, &saved->key, saved->bytes + saved->key.len,
                                       saved->value_len, &saved->attrs) == STORE_OK;
    }
    return is_whole;
}
