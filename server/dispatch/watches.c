#include "server/dispatch/watches.h"

#include "store/watch.h"

/* The records are also a digital search tree on their hashes, rooted at the first, so that a key
 * which is watched again is found at once. The buffer moves as it grows: links are offsets. */
struct watch_record {
    size_t size;
    size_t below[2]; /* 0 for none */
    struct store_watch state;
    struct store_key key; /* its data is set only when it is used */
    unsigned db;
    char bytes[];
};

static struct watch_record *watch_at(const struct buffer *watches, size_t offset)
{
    return (struct watch_record *)(watches->data + offset);
}

/* The size includes what the store allocates, so that the budget pays for that too. */
static size_t watch_size(size_t key_len)
{
    return round_up(sizeof(struct watch_record) + key_len + STORE_WATCH_BYTES,
                    alignof(struct watch_record));
}

size_t watches_cost(const struct call *call)
{
    size_t bytes = 0;

    for (size_t at = 1; at < call->argc; at++)
        bytes += watch_size(call->argv[at].len);
    return bytes;
}

/* The link at which a key would hang, or NULL if it is there already. There must be a root. */
static size_t *link_for(const struct buffer *watches, uint64_t hash, unsigned db)
{
    struct watch_record *watch = watch_at(watches, 0);

    for (uint64_t bits = hash; watch->key.hash != hash || watch->db != db; bits <<= 1) {
        size_t *link = &watch->below[bits >> 63];

        if (!*link)
            return link;
        watch = watch_at(watches, *link);
    }
    return NULL;
}

static bool add(struct buffer *watches, struct call *call, struct store_key key)
{
    unsigned db = RELAXED_LOAD(call->client->db);
    size_t root, *link = watches->end ? link_for(watches, key.hash, db) : &root;
    struct watch_record *watch = watch_at(watches, watches->end);

    if (!link)
        return true;
    *watch = (struct watch_record){.size = watch_size(key.len), .key = key, .db = db};
    memcpy(watch->bytes, key.data, key.len);
    if (!store_watch(call->store, &key, &watch->state))
        return false;
    *link = watches->end;
    watches->end += watch->size;
    return true;
}

/* Ends the watches after the first `kept` bytes. True if one of their keys has changed. */
static bool end_after(struct buffer *watches, struct call *call, size_t kept)
{
    bool changed = false;

    for (size_t at = 0; at < watches->end; at += watch_at(watches, at)->size) {
        struct watch_record *watch = watch_at(watches, at);

        for (size_t *link = watch->below; link < watch->below + 2; link++)
            *link = *link < kept ? *link : 0;
        if (at < kept)
            continue;
        watch->key.data = watch->bytes;
        store_select(call->store, watch->db);
        changed |= store_unwatch(call->store, &watch->key, &watch->state);
    }
    store_select(call->store, RELAXED_LOAD(call->client->db));
    watches->end = kept;
    if (!kept)
        buffer_free(watches, &call->client->account, CLAIM_TRANSACTION);
    return changed;
}

bool watches_add(struct buffer *watches, struct call *call)
{
    size_t earlier = watches->end;

    for (size_t at = 1; at < call->argc; at++) {
        if (!add(watches, call, call_key(call, at))) {
            end_after(watches, call, earlier);
            return false;
        }
    }
    return true;
}

void watches_want(const struct buffer *watches, struct store_session *store)
{
    for (size_t at = 0; at < watches->end; at += watch_at(watches, at)->size)
        store_want(store, watch_at(watches, at)->key.hash);
}

bool watches_end(struct buffer *watches, struct call *call)
{
    return end_after(watches, call, 0);
}
