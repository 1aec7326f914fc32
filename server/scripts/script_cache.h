/* Compiled scripts by the SHA-1 of their source, in order of use. */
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
/* Takes either letter case. False if the text has the wrong length. */
bool digest_parse(struct slice text, struct digest *digest);

void cache_init(struct script_cache *cache);
void cache_clear(struct script_cache *cache);

/* Finding a script counts as a use. */
struct script *cache_find(struct script_cache *cache, const struct digest *digest);
/* Adds a copy, and returns it; or NULL if there is no memory. */
struct script *cache_add(struct script_cache *cache, const struct script *script);
/* Drops the least recently used script, and returns its digest. */
struct digest cache_evict(struct script_cache *cache);

/* A script's optional first line, such as "#!lua flags=no-writes". */

/* Takes that line off the source, but for its end, so that the others keep their numbers. */
bool shebang_parse(struct slice *source, enum script_access *access, struct error_text *err);
