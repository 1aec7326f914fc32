/* Nothing is allocated under the mutex: an allocation may wait for a shard, whose holder may be
 * waiting for the mutex. */
#include "server/scripts/shared_scripts.h"

#include "server/system/memory.h"

struct shared_scripts *shared_scripts_open(struct server *server)
{
    struct shared_scripts *shared = atomic_load(&server->scripts), *created;

    if (shared || !(created = memory_alloc(sizeof *created)))
        return shared;
    *created = (struct shared_scripts){.version = 1,
                                       .count = &server->script_count,
                                       .mutex = PTHREAD_MUTEX_INITIALIZER,
                                       .priority = PTHREAD_MUTEX_INITIALIZER};
    cache_init(&created->loaded);
    cache_init(&created->evaluated);
    if (atomic_compare_exchange_strong(&server->scripts, &shared, created))
        return created;
    memory_free(created);
    return shared;
}

struct shared_scripts *shared_scripts_or_error(struct call *call)
{
    struct shared_scripts *shared = shared_scripts_open(call_server(call));
    void *charge = NULL, *none = NULL;

    if (shared && atomic_load(&shared->charge))
        return shared;
    if (!shared || !memory_charge(&charge, memory_of_libm())) {
        call_refuse(call, OOM_ERROR);
        return NULL;
    }
    if (!atomic_compare_exchange_strong(&shared->charge, &none, charge))
        memory_free(charge);
    return shared;
}

void shared_scripts_close(struct server *server)
{
    struct shared_scripts *shared = atomic_exchange(&server->scripts, NULL);

    if (!shared)
        return;
    shared_scripts_flush(shared);
    memory_free(shared->charge);
    memory_free(shared);
}

static struct script *lock_and_find(struct shared_scripts *shared, const struct digest *digest)
{
    pthread_mutex_lock(&shared->mutex);

    struct script *script = cache_find(&shared->loaded, digest);

    return script ? script : cache_find(&shared->evaluated, digest);
}

static void unlock_after_change(struct shared_scripts *shared)
{
    atomic_fetch_add(&shared->version, 1);
    atomic_store(shared->count, shared->loaded.count + shared->evaluated.count);
    pthread_mutex_unlock(&shared->mutex);
}

bool shared_scripts_has(struct shared_scripts *shared, const struct digest *digest)
{
    bool exists = lock_and_find(shared, digest);

    pthread_mutex_unlock(&shared->mutex);
    return exists;
}

bool shared_scripts_copy(struct shared_scripts *shared, const struct digest *digest,
                         struct script **copy)
{
    const struct script *script = lock_and_find(shared, digest);
    size_t len = script ? script->len : 0;

    pthread_mutex_unlock(&shared->mutex);
    if (!script || !(*copy = script_new(digest, NULL, len)))
        return script;

    /* Two sources with one SHA-1 can be made, so the length is checked again. */
    script = lock_and_find(shared, digest);

    bool exists = script && script->len == len;

    if (exists)
        memcpy((*copy)->source, script->source, len);
    pthread_mutex_unlock(&shared->mutex);
    if (!exists)
        memory_free(*copy);
    return exists;
}

bool shared_scripts_add(struct shared_scripts *shared, const struct script *script,
                        size_t max_bytes)
{
    if (shared_scripts_has(shared, &script->digest))
        return true;

    struct script *copy = script_new(&script->digest, script->source, script->len);

    if (!copy)
        return false;
    copy->bytes = script->bytes;
    if (lock_and_find(shared, &script->digest)) {
        memory_free(copy);
    } else {
        while (cache_is_full(&shared->evaluated, copy->bytes, max_bytes))
            cache_evict(&shared->evaluated);
        cache_add(&shared->evaluated, copy);
    }
    unlock_after_change(shared);
    return true;
}

static bool is_loaded(struct shared_scripts *shared, const struct digest *digest)
{
    pthread_mutex_lock(&shared->mutex);

    bool exists = cache_find(&shared->loaded, digest);

    pthread_mutex_unlock(&shared->mutex);
    return exists;
}

enum store_status shared_scripts_load(struct shared_scripts *shared, const struct script *script,
                                      size_t max_bytes)
{
    if (is_loaded(shared, &script->digest))
        return STORE_OK;

    struct script *copy = script_new(&script->digest, script->source, script->len), *evaluated;
    enum store_status status = STORE_OK;

    if (!copy)
        return STORE_NO_MEMORY;
    copy->bytes = sizeof *copy + copy->len;
    pthread_mutex_lock(&shared->mutex);
    if (cache_find(&shared->loaded, &copy->digest)) {
        memory_free(copy);
    } else if (cache_is_full(&shared->loaded, copy->bytes, max_bytes)) {
        memory_free(copy);
        status = STORE_TOO_LARGE;
    } else {
        if ((evaluated = cache_find(&shared->evaluated, &copy->digest)))
            cache_remove(&shared->evaluated, evaluated);
        cache_add(&shared->loaded, copy);
    }
    unlock_after_change(shared);
    return status;
}

void shared_scripts_flush(struct shared_scripts *shared)
{
    pthread_mutex_lock(&shared->mutex);
    cache_clear(&shared->loaded);
    cache_clear(&shared->evaluated);
    atomic_fetch_add(&shared->flushes, 1);
    unlock_after_change(shared);
}
