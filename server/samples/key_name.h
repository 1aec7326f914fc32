/* A key as the samples remember it: its identity, and the start of its name. */
#pragma once

#include "protocol/slice.h"
#include "store/types.h"
#include "store/util/macros.h"

#define MAX_KEPT_NAME 100
#define CUT_MARK "..."
#define MAX_TOP_KEYS 32 /* the most rows in any list */

struct key_name {
    uint64_t hash;
    uint8_t db;
    uint8_t len;
    char text[MAX_KEPT_NAME + sizeof CUT_MARK - 1];
};

static inline void key_name_set(struct key_name *name, unsigned db, const struct store_key *key)
{
    size_t kept = MIN(key->len, MAX_KEPT_NAME), mark = kept < key->len ? strlen(CUT_MARK) : 0;

    *name = (struct key_name){.hash = key->hash, .db = (uint8_t)db, .len = (uint8_t)(kept + mark)};
    memcpy(name->text, key->data, kept);
    memcpy(name->text + kept, CUT_MARK, mark);
}

static inline bool key_name_is(const struct key_name *name, unsigned db, uint64_t hash)
{
    return name->hash == hash && name->db == db;
}

static inline bool key_name_is_cut(const struct key_name *name)
{
    return name->len > MAX_KEPT_NAME;
}

static inline struct slice key_name_text(const struct key_name *name)
{
    return (struct slice){name->text, name->len};
}
