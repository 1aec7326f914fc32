/* Looking keys up. */
#include "store/keys.h"
#include "store/lock.h"
#include "store/shard/reshape.h"

#define INDEX_BYTES_PER_KEY 8 /* a slot's share of its bucket, at the usual load */
#define PREFETCH_WINDOW 64
#define PREFETCH_LINES 4

uint64_t store_hash(const struct store_session *session, const void *key, size_t len)
{
    return hash_bytes(key, len, session->store->seed);
}

void session_pin(struct store_session *session, const struct place *place, struct store_item *item)
{
    const struct entry *entry = &place->entry;

    session->visitor.pinned = place->ref;
    *item = (struct store_item){
        .size = entry->value_len,
        .attrs = entry_attrs(entry),
        .value = entry_is_spread(entry) ? NULL : entry->body + entry->key_len,
        .ref = place->ref,
    };
}

static bool look_up(struct store_session *session, const struct store_key *key, bool touch,
                    struct store_item *item)
{
    struct shard *shard = shard_for(session, key->hash);
    struct place place;

    if (!shard_find(shard, session->db, key, &session->visitor, &place))
        return false;
    if (touch)
        shard_touch(shard, &place);
    session_pin(session, &place, item);
    return true;
}

bool store_get(struct store_session *session, const struct store_key *key, struct store_item *item)
{
    return look_up(session, key, true, item);
}

bool store_peek(struct store_session *session, const struct store_key *key, struct store_item *item)
{
    return look_up(session, key, false, item);
}

static struct entry entry_of(const struct store_session *session, const struct store_item *item)
{
    INVARIANT(item->ref == session->visitor.pinned);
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

    return cells_footprint(&shard->cells, &shape) + INDEX_BYTES_PER_KEY;
}

/* The key's home bucket, with its shard locked; NULL if that would take waiting. */
static const struct bucket *try_bucket(struct store_session *session, const struct store_hint *hint)
{
    unsigned number = shard_number(session->store, hint->hash);

    if (!session_try_shard(session, number))
        return NULL;

    const struct segment *segment =
        shard_segment_for(&session->store->shards[number], hint->db, hint->hash);

    return segment ? &segment->buckets[segment_home(segment, hash_position(hint->hash))] : NULL;
}

static void prefetch_entry(const struct pool *pool, const struct bucket *bucket, uint8_t tag)
{
    unsigned matches = bucket_match(bucket, tag);

    /* Look one bucket further, unless that is beyond the segment's page. */
    if (!matches && bucket_overflow(bucket, tag) && (uintptr_t)(bucket + 1) % PAGE_BYTES)
        matches = bucket_match(++bucket, tag);
    if (!matches)
        return;

    ref_t ref = bucket->refs[lowest_bit(matches)];
    const char *cell = cell_address(pool, ref);
    size_t size = MIN(cell_info(pool, ref)->cell_size, PREFETCH_LINES * CACHE_LINE);

    for (size_t offset = 0; offset < size; offset += CACHE_LINE)
        __builtin_prefetch(cell + offset);
    __builtin_prefetch(cell + size - 1);
}

void store_prefetch(struct store_session *session, const struct store_hint *hints, size_t count)
{
    for (size_t done = 0; done < count; done += PREFETCH_WINDOW) {
        const struct store_hint *end = hints + MIN(count, done + PREFETCH_WINDOW);
        const struct bucket *bucket;

        for (const struct store_hint *hint = hints + done; hint < end; hint++) {
            if ((bucket = try_bucket(session, hint)))
                __builtin_prefetch(bucket);
        }
        for (const struct store_hint *hint = hints + done; hint < end; hint++) {
            if ((bucket = try_bucket(session, hint)))
                prefetch_entry(&session->store->pool, bucket, hash_tag(hint->hash));
        }
    }
}
