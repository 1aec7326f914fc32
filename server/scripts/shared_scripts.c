/* Nothing is allocated under the mutex: an allocation may wait for a shard, whose holder may be
 * waiting for the mutex. */
#include "server/scripts/shared_scripts.h"

#include "server/system/memory.h"

struct shared_scripts *shared_scripts_or_error(struct call *call)
{
    struct server *server = call_server(call);
    struct shared_scripts *shared = atomic_load(&server->scripts), *created;

    if (shared)
        return shared;
    if (!(created = memory_alloc(sizeof *created))) {
        call_refuse(call, OOM_ERROR);
        return NULL;
    }
    *created = (struct shared_scripts){.version = 1,
                                       .count = &server->script_count,
                                       .mutex = PTHREAD_MUTEX_INITIALIZER,
                                       .priority = PTHREAD_MUTEX_INITIALIZER};
    cache_init(&created->cache);
    if (!memory_charge(&created->charge, memory_of_libm()))
        call_refuse(call, OOM_ERROR);
    else if (atomic_compare_exchange_strong(&server->scripts, &shared, created))
        return created;
    memory_free(created->charge);
    memory_free(created);
    return shared;
}

void shared_scripts_close(struct server *server)
{
    struct shared_scripts *shared = atomic_exchange(&server->scripts, NULL);

    if (!shared)
        return;
    cache_clear(&shared->cache);
    memory_free(shared->charge);
    memory_free(shared);
}

static struct script *lock_and_find(struct shared_scripts *shared, const struct digest *digest)
{
    pthread_mutex_lock(&shared->mutex);
    return cache_find(&shared->cache, digest);
}

static void unlock_after_change(struct shared_scripts *shared)
{
    atomic_fetch_add(&shared->version, 1);
    atomic_store(shared->count, shared->cache.count);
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
        while (cache_is_full(&shared->cache, copy->bytes, max_bytes))
            cache_evict(&shared->cache);
        cache_add(&shared->cache, copy);
    }
    unlock_after_change(shared);
    return true;
}

void shared_scripts_flush(struct shared_scripts *shared)
{
    pthread_mutex_lock(&shared->mutex);
    cache_clear(&shared->cache);
    atomic_fetch_add(&shared->flushes, 1);
    unlock_after_change(shared);
}
