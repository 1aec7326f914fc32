#include "server/scripts/script_cache.h"

#include <ctype.h>
#include <sha1.h>

#include "server/system/memory.h"

struct digest digest_of(struct slice bytes)
{
    struct digest digest;

    SHA1Data((const uint8_t *)bytes.data, bytes.len, digest.hex);
    return digest;
}

bool digest_parse(struct slice text, struct digest *digest)
{
    if (text.len != DIGEST_LEN)
        return false;
    for (size_t i = 0; i < DIGEST_LEN; i++)
        digest->hex[i] = (char)tolower((unsigned char)text.data[i]);
    digest->hex[DIGEST_LEN] = '\0';
    return true;
}

static size_t bucket_of(const struct digest *digest)
{
    size_t hash = 0;

    for (size_t i = 0; i < 8; i++)
        hash = hash * 31 + (unsigned char)digest->hex[i];
    return hash % CACHE_BUCKETS;
}

struct script *script_new(const struct digest *digest, const char *source, size_t len)
{
    struct script *script = memory_alloc(sizeof *script + len);

    if (!script)
        return NULL;
    *script = (struct script){.digest = *digest, .len = len};
    if (source)
        memcpy(script->source, source, len);
    return script;
}

void cache_init(struct script_cache *cache)
{
    *cache = (struct script_cache){0};
    TAILQ_INIT(&cache->by_use);
}

void cache_clear(struct script_cache *cache)
{
    while (cache->count)
        cache_evict(cache);
}

static struct script *touch(struct script_cache *cache, struct script *script)
{
    TAILQ_REMOVE(&cache->by_use, script, by_use);
    TAILQ_INSERT_TAIL(&cache->by_use, script, by_use);
    return script;
}

struct script *cache_find(struct script_cache *cache, const struct digest *digest)
{
    struct script *script;

    LIST_FOREACH (script, &cache->buckets[bucket_of(digest)], in_bucket) {
        if (memcmp(script->digest.hex, digest->hex, DIGEST_LEN) == 0)
            return touch(cache, script);
    }
    return NULL;
}

struct script *cache_find_source(struct script_cache *cache, struct slice source, uint64_t hash,
                                 struct digest *digest)
{
    struct script **slot = &cache->by_source[hash % SOURCE_SLOTS], *script = *slot;

    if (script && script->len == source.len &&
        memcmp(script->source, source.data, source.len) == 0) {
        *digest = script->digest;
        return touch(cache, script);
    }
    *digest = digest_of(source);
    return *slot = cache_find(cache, digest);
}

bool cache_is_full(const struct script_cache *cache, size_t bytes, size_t max_bytes)
{
    return cache->count == MAX_SCRIPTS || (cache->count && cache->bytes + bytes > max_bytes);
}

void cache_add(struct script_cache *cache, struct script *script)
{
    LIST_INSERT_HEAD(&cache->buckets[bucket_of(&script->digest)], script, in_bucket);
    TAILQ_INSERT_TAIL(&cache->by_use, script, by_use);
    cache->count++;
    cache->bytes += script->bytes;
}

void cache_remove(struct script_cache *cache, struct script *script)
{
    for (size_t slot = 0; slot < SOURCE_SLOTS; slot++) {
        if (cache->by_source[slot] == script)
            cache->by_source[slot] = NULL;
    }
    LIST_REMOVE(script, in_bucket);
    TAILQ_REMOVE(&cache->by_use, script, by_use);
    cache->count--;
    cache->bytes -= script->bytes;
    memory_free(script);
}

void cache_evict(struct script_cache *cache)
{
    cache_remove(cache, TAILQ_FIRST(&cache->by_use));
}
