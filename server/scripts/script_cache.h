/* An LRU cache of compiled scripts, keyed by the SHA-1 of their source. It holds only their
 * metadata: engine.c keeps the functions in Lua's registry. It has no lock of its own (see
 * engine.h). */
#pragma once

#include <sys/queue.h>

#include "protocol/slice.h"
#include "server/system/log.h"

#define DIGEST_LEN 40
#define CACHE_BUCKETS 512

struct digest {
    char hex[DIGEST_LEN + 1];
};

/* What a script's first line declares. */
enum script_access { ACCESS_UNDECLARED, ACCESS_READS, ACCESS_WRITES };

struct script {
    struct digest digest;
    enum script_access access;
    size_t bytes;
    LIST_ENTRY(script) in_bucket;
    TAILQ_ENTRY(script) by_use;
};

struct script_cache {
    size_t count, bytes;
    TAILQ_HEAD(, script) by_use; /* the least recent first */
    LIST_HEAD(, script) buckets[CACHE_BUCKETS];
};

struct digest digest_of(struct slice bytes);
/* Accepts either letter case. Returns false if the text has the wrong length. */
bool digest_parse(struct slice text, struct digest *digest);

void cache_init(struct script_cache *cache);
void cache_clear(struct script_cache *cache);

/* Returns the script and makes it the most recently used, or returns NULL. */
struct script *cache_find(struct script_cache *cache, const struct digest *digest);
/* Adds a copy and returns it, or returns NULL if there is no memory. Allocating may evict keys. */
struct script *cache_add(struct script_cache *cache, const struct script *script);
/* Drops the least recently used script, and returns its digest. The cache must not be empty. */
struct digest cache_evict(struct script_cache *cache);

/* Parses a script's optional first line, such as "#!lua flags=no-writes", and removes it from
 * `source`. The newline stays, so that line numbers in errors are unchanged. Returns false, with
 * the reason in `err`, if the line is invalid. */
bool shebang_parse(struct slice *source, enum script_access *access, struct error_text *err);
