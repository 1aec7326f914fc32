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

struct script *cache_find(struct script_cache *cache, const struct digest *digest)
{
    struct script *script;

    LIST_FOREACH (script, &cache->buckets[bucket_of(digest)], in_bucket) {
        if (memcmp(script->digest.hex, digest->hex, DIGEST_LEN) == 0) {
            TAILQ_REMOVE(&cache->by_use, script, by_use);
            TAILQ_INSERT_TAIL(&cache->by_use, script, by_use);
            break;
        }
    }
    return script;
}

struct script *cache_add(struct script_cache *cache, const struct script *script)
{
    struct script *copy = memory_alloc(sizeof *copy);

    if (!copy)
        return NULL;
    *copy = *script;
    LIST_INSERT_HEAD(&cache->buckets[bucket_of(&copy->digest)], copy, in_bucket);
    TAILQ_INSERT_TAIL(&cache->by_use, copy, by_use);
    cache->count++;
    cache->bytes += copy->bytes;
    return copy;
}

struct digest cache_evict(struct script_cache *cache)
{
    struct script *script = TAILQ_FIRST(&cache->by_use);
    struct digest digest = script->digest;

    LIST_REMOVE(script, in_bucket);
    TAILQ_REMOVE(&cache->by_use, script, by_use);
    cache->count--;
    cache->bytes -= script->bytes;
    memory_free(script);
    return digest;
}
