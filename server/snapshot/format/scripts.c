/* The scripts of SCRIPT LOAD. Only their source is saved, and a worker compiles each when it is
 * first run, so loading them needs no Lua. */
#include "server/scripts/shared_scripts.h"
#include "server/snapshot/format/codec.h"
#include "server/system/memory.h"

static struct shared_scripts *existing_scripts(const struct codec *codec)
{
    return codec->server ? atomic_load(&codec->server->scripts) : NULL;
}

/* The workers have stopped, so the mutex is not needed. */
void scripts_put(struct codec *codec)
{
    const struct shared_scripts *shared = existing_scripts(codec);
    const struct script *script;

    if (!shared)
        return;
    TAILQ_FOREACH (script, &shared->loaded.by_use, by_use) {
        frames_put_number(&codec->frames, RECORD_SCRIPT);
        frames_put_number(&codec->frames, script->len);
        frames_put(&codec->frames, script->source, script->len);
    }
}

static size_t max_script_bytes(struct server *server)
{
    pthread_mutex_lock(&server->mutex);

    size_t bytes = config_script_memory(&server->config) / CACHE_SHARE;

    pthread_mutex_unlock(&server->mutex);
    return bytes;
}

bool scripts_get(struct codec *codec, uint64_t max)
{
    size_t len = frames_get_number(&codec->frames, max);

    memory_attach(codec->session); /* another session could not evict from its shards */

    struct shared_scripts *shared = codec->server ? shared_scripts_open(codec->server) : NULL;
    struct script *script = shared ? script_new(&(struct digest){{0}}, NULL, len) : NULL;
    bool is_kept = frames_get(&codec->frames, script ? script->source : NULL, len) && script;

    if (is_kept) {
        script->digest = digest_of((struct slice){script->source, len});
        is_kept = shared_scripts_add(shared, script, FROM_LOAD, max_script_bytes(codec->server)) ==
                  STORE_OK;
    }
    memory_free(script);
    return is_kept;
}

void scripts_drop(struct codec *codec)
{
    struct shared_scripts *shared = existing_scripts(codec);

    if (shared)
        shared_scripts_flush(shared);
}
