/* Looking keys up. */
#include "store/compression.h"
#include "store/compression/decode.h"
#include "store/compression/hot_values.h"
#include "store/core/lock.h"
#include "store/core/sizing.h"

uint64_t store_hash(const struct store_session *session, const void *key, size_t len)
{
    return hash_bytes(key, len, session->store->seed);
}

/* Completes an item that is chunked, compressed or active. Any lookup counts as a small read of an
 * active value, but only decompressing does for a compressed one. */
OUT_OF_LINE static void describe_further(struct store_session *session, struct store_item *item)
{
    struct entry entry = session_entry(session, item);

    item->is_compressed = entry_is_compressed(&entry);
    if (item->is_compressed)
        item->size = compressed_header_of(&session->store->pool, &entry).plain_len;
    else if (!entry_is_chunked(&entry))
        item->value = entry.body + entry.key_len;
    if (entry.flags & ENTRY_ACTIVE)
        hot_values_note_read(session, item, 0);
}

void session_use_entry(struct store_session *session, const struct shard *shard,
                       const struct entry_location *location, struct store_item *item)
{
    const struct entry *entry = &location->entry;

    session->op.in_use = location->ref;
    *item = (struct store_item){
        .size = entry->value_len,
        .attrs = shard_attrs(shard, entry),
        .ref = location->ref,
    };
    if (LIKELY(!(entry->flags & (ENTRY_CHUNKED | ENTRY_COMPRESSED | ENTRY_ACTIVE))))
        item->value = entry->body + entry->key_len;
    else
        describe_further(session, item);
}

static bool holds_shard_of(const struct store_session *session, const struct store_key *key)
{
    return session_holds(session, shard_number(session->store, key->hash));
}

/* Like describe_further(), for a copy. */
OUT_OF_LINE static bool describe_copy_further(struct store_session *session,
                                              enum store_copying copying)
{
    struct key_copy *copy = &session->copy;
    const struct entry_location *location = &copy->entry.location;

    if (!entry_is_compressed(&location->entry)) {
        hot_values_count(session, &location->entry, copy->hash, location->ref);
        return true;
    }
    copy->size = compressed_header_of(&session->store->pool, &location->entry).plain_len;
    copy->value = copy->plain;
    return copying == STORE_COPY_ATTRS ||
           (copy->size <= sizeof copy->plain &&
            decode_copy(session, &location->entry, copy->hash, location->ref, copy->plain));
}

static bool describe_copy(struct store_session *session, enum store_copying copying)
{
    struct key_copy *copy = &session->copy;
    const struct entry *entry = &copy->entry.location.entry;

    copy->size = entry->value_len;
    copy->value = entry->body + entry->key_len;
    if (UNLIKELY(entry_has_extent(entry) ||
                 entry_is_expired(entry, copy->entry.deadline_base, session->op.now)))
        return false;
    return LIKELY(!(entry->flags & (ENTRY_COMPRESSED | ENTRY_ACTIVE))) ||
           describe_copy_further(session, copying);
}

static void report_hit(const struct store_session *session, const struct store_key *key)
{
    const struct observer *observer = &session->store->observer;
    store_hit_fn *observe = atomic_load(&observer->observe_hit);

    if (UNLIKELY(observe))
        observe(observer->context, session->selected, key);
}

static void count_read(struct store_session *session, const struct store_key *key, bool found)
{
    session->counts.reads++;
    if (found)
        report_hit(session, key);
    else
        session->counts.misses++;
}

/* Keys are usually read in the order in which they were prefetched. */
static const struct known_home *next_known_home(struct store_session *session, uint64_t hash)
{
    struct prefetched *prefetched = &session->prefetched;

    return prefetched->section == RELAXED_LOAD(session->reader.count) &&
                   prefetched->next < prefetched->count &&
                   prefetched->keys[prefetched->next].hash == hash
               ? &prefetched->keys[prefetched->next++]
               : NULL;
}

HOT_PATH bool store_copy_key(struct store_session *session, const struct store_key *key,
                             enum store_copying copying)
{
    struct store *store = session->store;
    struct shard *shard = &store->shards[shard_number(store, key->hash)];
    struct key_copy *copy = &session->copy;
    const struct entry_location *location = &copy->entry.location;

    if (holds_shard_of(session, key) || UNLIKELY(session->is_suspended || session->only_peeks))
        return false;
    if (session_holds_any(session))
        store_unlock(session);
    reader_open(&session->reader);
    if (!shard_copy_entry(shard, &store->tables_of[session->selected], key,
                          next_known_home(session, key->hash), &copy->entry))
        return false;
    copy->hash = key->hash;
    session->db = copy->entry.db;
    if (location->ref && ((copying == STORE_COPY_VALUE && !shard_touch_unlocked(shard, location)) ||
                          !describe_copy(session, copying)))
        return false;
    if (copying == STORE_COPY_VALUE) {
        count_read(session, key, location->ref);
        sizing_note_copy(session);
    }
    return true;
}

static bool look_up_copy(const struct store_session *session, const struct store_key *key,
                         struct store_item *item)
{
    const struct key_copy *copy = &session->copy;
    const struct entry_location *location = &copy->entry.location;

    INVARIANT(copy->hash == key->hash);
    if (!location->ref)
        return false;
    *item = (struct store_item){
        .size = copy->size,
        .attrs = entry_attrs(&location->entry, copy->entry.deadline_base),
        .value = copy->value,
        .ref = location->ref,
        .is_copy = true,
    };
    return true;
}

static bool look_up(struct store_session *session, const struct store_key *key, bool touch,
                    struct store_item *item)
{
    struct shard *shard = shard_for(session, key->hash);
    struct entry_location location;

    if (!session_find(session, key, &location))
        return false;
    if (touch)
        shard_touch(shard, &location);
    session_use_entry(session, shard, &location, item);
    return true;
}

HOT_PATH bool store_get(struct store_session *session, const struct store_key *key,
                        struct store_item *item)
{
    if (!holds_shard_of(session, key))
        return look_up_copy(session, key, item);
    if (UNLIKELY(session->only_peeks))
        return look_up(session, key, false, item);

    bool found = look_up(session, key, true, item);

    count_read(session, key, found);
    sizing_note(session, ACCESS_READ, key->hash, found ? item->ref : 0);
    return found;
}

void store_touch(struct store_session *session, const struct store_key *key)
{
    struct entry_location location;

    if (!session_find(session, key, &location))
        return;
    shard_touch(shard_for(session, key->hash), &location);
    report_hit(session, key);
}

bool store_set_peeking(struct store_session *session, bool only_peeks)
{
    bool earlier = session->only_peeks;

    session->only_peeks = only_peeks;
    return earlier;
}

bool store_peek(struct store_session *session, const struct store_key *key, struct store_item *item)
{
    return holds_shard_of(session, key) ? look_up(session, key, false, item)
                                        : look_up_copy(session, key, item);
}

OUT_OF_LINE static void read_entry(struct store_session *session, const struct store_item *item,
                                   size_t offset, size_t len, void *to)
{
    struct entry entry = session_entry(session, item);

    if (!len)
        return;
    if (item->is_compressed)
        decode_read(session, &entry, offset, len, to);
    else
        entry_read(&session->store->pool, &entry, offset, len, to);
    store_note_read(session, item, len);
}

void store_read(struct store_session *session, const struct store_item *item, size_t offset,
                size_t len, void *to)
{
    INVARIANT(offset + len <= item->size);
    if (LIKELY(item->value))
        memcpy(to, item->value + offset, len);
    else
        read_entry(session, item, offset, len, to);
}

void store_each_run(struct store_session *session, const struct store_item *item, size_t offset,
                    size_t len, store_run_fn *visit, void *context)
{
    INVARIANT(offset + len <= item->size);
    if (item->value) {
        if (len)
            visit(context, item->value + offset, len);
        return;
    }

    struct entry entry = session_entry(session, item);

    if (item->is_compressed)
        decode_each_run(session, &entry, offset, len, visit, context);
    else
        entry_each_run(&session->store->pool, &entry, offset, len, visit, context);
    store_note_read(session, item, len);
}

size_t store_key_len(const struct store_session *session, const struct store_item *item)
{
    return session_entry(session, item).key_len;
}

void store_read_key(const struct store_session *session, const struct store_item *item, void *to)
{
    struct entry entry = session_entry(session, item);

    entry_read_key(&session->store->pool, &entry, to);
}

size_t store_footprint(const struct store_session *session, const struct store_item *item)
{
    struct entry_location location = {item->ref, .entry = session_entry(session, item)};
    uint64_t hash = entry_hash(&location.entry, session->store->seed);

    return shard_footprint(shard_for(session, hash), &location) + INDEX_BYTES_PER_KEY;
}
