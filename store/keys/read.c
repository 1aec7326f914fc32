/* Looking keys up. */
#include "store/core/sizing.h"

uint64_t store_hash(const struct store_session *session, const void *key, size_t len)
{
    return hash_bytes(key, len, session->store->seed);
}

void session_use_entry(struct store_session *session, const struct entry_location *location,
                       struct store_item *item)
{
    const struct entry *entry = &location->entry;

    session->op.in_use = location->ref;
    *item = (struct store_item){
        .size = entry->value_len,
        .attrs = entry_attrs(entry),
        .value = entry_is_chunked(entry) ? NULL : entry->body + entry->key_len,
        .ref = location->ref,
    };
}

static bool look_up(struct store_session *session, const struct store_key *key, bool touch,
                    struct store_item *item)
{
    struct shard *shard = shard_for(session, key->hash);
    struct entry_location location;

    if (!shard_find(shard, session->db, key, &session->op, &location))
        return false;
    if (touch)
        shard_touch(shard, &location);
    session_use_entry(session, &location, item);
    return true;
}

HOT_PATH bool store_get(struct store_session *session, const struct store_key *key,
                        struct store_item *item)
{
    bool found = look_up(session, key, true, item);

    session->counts.reads++;
    if (!found)
        session->counts.misses++;
    sizing_note(session, ACCESS_READ, key->hash, found ? item->ref : 0);
    return found;
}

bool store_peek(struct store_session *session, const struct store_key *key, struct store_item *item)
{
    return look_up(session, key, false, item);
}

static struct entry entry_of(const struct store_session *session, const struct store_item *item)
{
    INVARIANT(item->ref == session->op.in_use);
    return entry_at(&session->store->pool, item->ref);
}

void store_read(const struct store_session *session, const struct store_item *item, size_t offset,
                size_t len, void *to)
{
    INVARIANT(offset + len <= item->size);
    if (LIKELY(item->value)) {
        memcpy(to, item->value + offset, len);
        return;
    }

    struct entry entry = entry_of(session, item);

    entry_read(&session->store->pool, &entry, offset, len, to);
}

void store_each_run(const struct store_session *session, const struct store_item *item,
                    size_t offset, size_t len, store_run_fn *visit, void *context)
{
    struct entry entry = entry_of(session, item);

    INVARIANT(offset + len <= item->size);
    entry_each_run(&session->store->pool, &entry, offset, len, visit, context);
}

size_t store_key_len(const struct store_session *session, const struct store_item *item)
{
    return entry_of(session, item).key_len;
}

void store_read_key(const struct store_session *session, const struct store_item *item, void *to)
{
    struct entry entry = entry_of(session, item);

    entry_read_key(&session->store->pool, &entry, to);
}

size_t store_footprint(const struct store_session *session, const struct store_item *item)
{
    struct entry entry = entry_of(session, item);
    struct shape shape = entry_shape(&entry);
    const struct shard *shard = shard_for(session, entry_hash(&entry, session->store->seed));

    return cells_footprint(&shard->cells, &shape) +
           entry_extent(&session->store->pool, &entry).pages * PAGE_BYTES + INDEX_BYTES_PER_KEY;
}
