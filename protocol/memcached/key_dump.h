/* The lines with which `lru_crawler metadump` and `stats cachedump` list keys. */
#pragma once

#include "protocol/memcached/message.h"

/* memcached's tools ask for keys by slab class. All of plrud's are in this one. */
#define MC_SLAB_CLASS 1

struct mc_dumped_key {
    struct slice key;   /* at most MC_MAX_KEY bytes */
    int64_t expires_at; /* in Unix seconds, or 0 for never */
    uint64_t cas;
    size_t value_size, footprint;
};

/* Writes a key's line for MC_METADUMP or MC_CACHEDUMP. Returns false, and writes nothing, for a key
 * that a text command cannot name. Tools put the listed keys into `get` commands as they are, so
 * such a key would make them run other commands. */
bool mc_write_dumped_key(struct output *out, enum mc_verb verb, const struct mc_dumped_key *key);
