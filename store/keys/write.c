/* Writing keys. Every write first makes all the room that it needs, with the entry that it reads
 * from pinned, and only then changes anything. So one that fails leaves the key as it was. */
#include "store/core/room.h"
#include "store/core/sizing.h"
#include "store/memory/annex.h"
#include "store/memory/chain.h"
#include "store/pages.h"
#include "store/shard/garbage.h"
#include "store/shard/reshape.h"

/* An entry about to be written. */
struct draft {
    const struct store_key *key;
    const struct store_attrs *attrs;
    struct shard *shard;
    struct shape shape;
    size_t floor;                  /* see room_floor() */
    struct store_pages *own_pages; /* that hold the start of the value already, or NULL */
    size_t keep;                   /* how much of the old value carries over */
};

static struct draft draft_of(const struct store_session *session, const struct store_key *key,
                             size_t value_len, const struct store_attrs *attrs)
{
    return (struct draft){
        .key = key,
        .attrs = attrs,
        .shard = shard_for(session, key->hash),
        .shape = shape_for(key->len, value_len, session->db, attrs),
        .floor = room_floor(session->store),
    };
}

static bool find_and_pin(struct store_session *session, const struct store_key *key,
                         struct place *place)
{
    shard_find(shard_for(session, key->hash), session->db, key, &session->visitor, place);
    session->visitor.pinned = place->ref;
    return place->ref;
}

static size_t whole_pages(const struct place *place)
{
    return place->ref && entry_is_spread(&place->entry) ? entry_shape(&place->entry).pages : 0;
}

static bool has_readers(const struct store_session *session, const struct place *place)
{
    return whole_pages(place) &&
           chain_is_pinned(&session->store->pool, entry_parts(&place->entry).chain);
}

/* How many whole pages the drafted entry has without allocating. */
static size_t pages_at_hand(const struct store_session *session, const struct draft *draft,
                            const struct place *old)
{
    if (draft->own_pages)
        return draft->own_pages->count;
    return !draft->keep && has_readers(session, old) ? 0 : whole_pages(old);
}

/* Copy on write: gives an entry new pages, and leaves the old ones to the readers that pin them. */
RARE static bool unshare_pages(struct store_session *session, struct shard *shard,
                               const struct place *place)
{
    struct purse *purse = &session->visitor.purse;
    const struct pool *pool = purse->pool;
    size_t count = whole_pages(place);
    page_t old = entry_parts(&place->entry).chain, copy = 0;

    while (!purse_fill(purse, count * PAGE_BYTES, 0)) {
        if (!room_step(session, shard, count * PAGE_BYTES))
            return false;
    }
    chain_resize(&copy, 0, count, purse);
    for (page_t from = old, to = copy, left = (page_t)count; left; left--) {
        memcpy(page_address(pool, to), page_address(pool, from), PAGE_BYTES);
        from = pool->pages[from].next;
        to = pool->pages[to].next;
    }
    entry_set_chain(&place->entry, copy);
    chain_release(old, count, purse);
    return true;
}

/* Makes a free slot for a new key, expecting `coming` more in its shard. Changes slot numbers. */
static bool make_slot(struct store_session *session, const struct draft *draft, size_t coming)
{
    struct purse *purse = &session->visitor.purse;
    uint64_t hash = draft->key->hash;

    for (;;) {
        const struct segment *segment = shard_segment_for(draft->shard, session->db, hash);

        if (LIKELY(segment && segment->count + (coming >> segment->depth) < SPLIT_AT))
            return true;

        bool has_slack = segment && !coming && segment->count < SEGMENT_SLOTS;
        size_t cost = shard_grow_cost(draft->shard, session->db, hash);

        if (purse_fill(purse, cost, draft->floor)
                ? !shard_grow(draft->shard, session->db, hash, purse)
                : !room_step(session, draft->shard, cost))
            return has_slack;
    }
}

static bool make_cells(struct store_session *session, const struct draft *draft,
                       const struct place *old)
{
    /* Shortening a value or giving it a deadline is a way out of a full cache. */
    bool grows = !old->ref || draft->shape.value_len > old->entry.value_len;
    size_t floor = grows ? draft->floor : draft->floor / 2;

    if (draft->keep && draft->shape.pages != whole_pages(old) && has_readers(session, old) &&
        !unshare_pages(session, draft->shard, old))
        return false;

    size_t pages = pages_at_hand(session, draft, old);
    /* Received pages may have come from below the floor. Asking for one more tests that. */
    size_t probe = draft->own_pages && floor && pages > whole_pages(old) ? PAGE_BYTES : 0;

    for (;;) {
        size_t cost = cells_cost(&draft->shard->cells, &draft->shape, pages) + probe;

        if (purse_fill(&session->visitor.purse, cost, floor))
            return true;
        if (!room_step(session, draft->shard, cost))
            return false;
    }
}

static void note_write(struct store *store, const struct draft *draft)
{
    if (UNLIKELY(draft->shape.pages)) {
        atomic_fetch_add_explicit(&store->large_writes, 1, memory_order_relaxed);
        if (draft->shape.value_len > atomic_load(&store->largest_value))
            atomic_store(&store->largest_value, draft->shape.value_len);
    }
    /* Between large writes the order hardly matters, and small ones stay off shared counters. */
    draft->shard->newest_at = atomic_load_explicit(&store->large_writes, memory_order_relaxed);
}

/* Builds the drafted entry, in room that has been made, in place of `old` (in `old_shard`). That is
 * freed, but the new entry takes over its whole pages if it can. */
static struct place build(struct store_session *session, const struct draft *draft,
                          struct shard *old_shard, const struct place *old)
{
    struct purse *purse = &session->visitor.purse;
    struct parts parts = {0};
    size_t pages = old->ref ? cells_give(&old_shard->cells, old->ref, &parts.chain, purse) : 0;

    if (UNLIKELY(pages) && !draft->keep &&
        (draft->own_pages || chain_is_pinned(purse->pool, parts.chain))) {
        chain_release(parts.chain, pages, purse);
        pages = parts.chain = 0;
    }
    if (UNLIKELY(draft->own_pages)) {
        parts.chain = draft->own_pages->first;
        pages = draft->own_pages->count;
        atomic_fetch_sub(&purse->pool->transit_pages, pages);
        *draft->own_pages = (struct store_pages){0};
    }

    struct place built = {
        .ref = cells_take(&draft->shard->cells, &draft->shape, &parts, pages, purse)};

    session->visitor.pinned = 0;
    built.entry = entry_format(purse->pool, built.ref, &draft->shape, &parts, draft->key,
                               session->db, draft->attrs);
    note_write(session->store, draft);
    return built;
}

/* The same for a draft that keeps some of the value. Less than a page has to be copied. */
OUT_OF_LINE static struct place rebuild(struct store_session *session, const struct draft *draft,
                                        struct shard *old_shard, const struct place *old)
{
    const struct pool *pool = &session->store->pool;
    size_t keep = draft->keep;
    size_t in_place = MIN(keep, MIN(whole_pages(old), draft->shape.pages) * PAGE_BYTES);
    char rest[PAGE_BYTES];

    entry_read(pool, &old->entry, in_place, keep - in_place, rest);

    struct place built = build(session, draft, old_shard, old);

    entry_write(pool, &built.entry, in_place, keep - in_place, rest);
    return built;
}

/* Replaces `*place`, the key's pinned entry if it has one, by the drafted entry. */
static enum store_status rewrite(struct store_session *session, const struct draft *draft,
                                 struct place *place)
{
    struct shard *shard = draft->shard;
    struct place old = *place;
    msec_t old_deadline = old.ref ? entry_deadline(&old.entry) : NO_DEADLINE;
    bool reuses_cell = old.ref && !entry_is_spread(&old.entry) &&
                       cells_fits(&shard->cells, shard->index.pool, old.ref, &draft->shape);

    if (reuses_cell && !draft->keep) {
        place->entry = entry_format(shard->index.pool, old.ref, &draft->shape, NULL, draft->key,
                                    session->db, draft->attrs);
    } else if (reuses_cell || make_cells(session, draft, &old)) {
        *place =
            draft->keep ? rebuild(session, draft, shard, &old) : build(session, draft, shard, &old);
    } else {
        return STORE_NO_MEMORY;
    }

    watched_note_write(&shard->watched, draft->key->hash, session->db);
    if (old.ref) {
        shard_relink(shard, old.slot, draft->key->hash, old_deadline, place->ref,
                     draft->attrs->deadline);
    } else {
        shard_link(shard, session->db, draft->key->hash, place->ref, draft->attrs->deadline);
        shard->counters.created_keys++;
    }
    sizing_note(session, ACCESS_WRITE, draft->key->hash, place->ref);
    return STORE_OK;
}

/* `value` is what follows the draft's own pages, if it has any. */
static enum store_status put(struct store_session *session, const struct draft *draft,
                             const void *value, bool has_slot)
{
    size_t paged = draft->own_pages ? store_pages_bytes(*draft->own_pages) : 0;
    struct place place;

    if (!find_and_pin(session, draft->key, &place) && !has_slot && !make_slot(session, draft, 0))
        return STORE_NO_MEMORY;

    struct store_annex annex =
        place.ref ? entry_annex(&session->store->pool, &place.entry) : (struct store_annex){0};
    enum store_status status = rewrite(session, draft, &place);

    if (UNLIKELY(annex.pages) && status == STORE_OK)
        annex_free(annex, &session->visitor.purse);
    if (status == STORE_OK)
        entry_write(&session->store->pool, &place.entry, paged, draft->shape.value_len - paged,
                    value);
    return status;
}

HOT_PATH enum store_status store_put(struct store_session *session, const struct store_key *key,
                                     const void *value, size_t len, const struct store_attrs *attrs)
{
    struct draft draft = draft_of(session, key, len, attrs);

    return put(session, &draft, value, false);
}

enum store_status store_put_pages(struct store_session *session, const struct store_key *key,
                                  struct store_pages *pages, const void *rest, size_t rest_len,
                                  const struct store_attrs *attrs)
{
    struct draft draft = draft_of(session, key, store_pages_bytes(*pages) + rest_len, attrs);

    INVARIANT(pages->count && rest_len < PAGE_BYTES);
    draft.own_pages = pages;
    return put(session, &draft, rest, false);
}

enum store_status store_put_all(struct store_session *session, size_t count, store_pair_fn *pair_at,
                                const void *context)
{
    static const struct store_attrs none;
    struct store *store = session->store;
    struct cells_estimate estimate = {0};

    session->visitor.pinned = 0;
    for (size_t i = 0; i < count; i++) {
        struct store_pair pair = pair_at(context, i);
        struct draft draft = draft_of(session, &pair.key, pair.len, &none);

        if (!make_slot(session, &draft, count / store->shard_count + 1))
            return STORE_NO_MEMORY;
        cells_estimate_add(&estimate, &draft.shard->cells, &draft.shape);
    }
    if (!room_make(session, cells_estimate_cost(&estimate, store->shard_count), room_floor(store)))
        return STORE_NO_MEMORY;

    for (size_t i = 0; i < count; i++) {
        struct store_pair pair = pair_at(context, i);
        struct draft draft = draft_of(session, &pair.key, pair.len, &none);
        bool has_slot =
            shard_segment_for(draft.shard, session->db, pair.key.hash)->count < SEGMENT_SLOTS;
        enum store_status status = put(session, &draft, pair.value, has_slot);

        if (status != STORE_OK)
            return status; /* only if hundreds of the keys collide */
    }
    return STORE_OK;
}

enum store_status store_patch(struct store_session *session, const struct store_key *key,
                              size_t offset, const void *bytes, size_t len)
{
    const struct pool *pool = &session->store->pool;
    struct place place;
    bool exists = find_and_pin(session, key, &place);
    size_t old_len = exists ? place.entry.value_len : 0;

    if (offset < old_len && has_readers(session, &place) &&
        !unshare_pages(session, shard_for(session, key->hash), &place))
        return STORE_NO_MEMORY;
    if (exists && offset + len <= old_len && !(place.entry.flags & ENTRY_CAS)) {
        shard_touch(shard_for(session, key->hash), &place);
        watched_note_write(&shard_for(session, key->hash)->watched, key->hash, session->db);
        sizing_note(session, ACCESS_USE, key->hash, place.ref);
    } else {
        struct store_attrs attrs = exists ? entry_attrs(&place.entry) : (struct store_attrs){0};

        attrs.cas = 0;

        struct draft draft = draft_of(session, key, MAX(old_len, offset + len), &attrs);

        draft.keep = old_len;
        if ((!exists && !make_slot(session, &draft, 0)) ||
            rewrite(session, &draft, &place) != STORE_OK)
            return STORE_NO_MEMORY;
        if (offset > old_len)
            entry_write(pool, &place.entry, old_len, offset - old_len, NULL);
    }
    entry_write(pool, &place.entry, offset, len, bytes);
    return STORE_OK;
}

enum store_status store_append(struct store_session *session, const struct store_key *key,
                               const void *bytes, size_t len, const struct store_attrs *attrs)
{
    struct place place;

    if (!find_and_pin(session, key, &place))
        return STORE_MISSING;

    size_t old_len = place.entry.value_len;
    struct draft draft = draft_of(session, key, old_len + len, attrs);

    draft.keep = old_len;

    enum store_status status = rewrite(session, &draft, &place);

    if (status == STORE_OK)
        entry_write(&session->store->pool, &place.entry, old_len, len, bytes);
    return status;
}

enum store_status store_set_attrs(struct store_session *session, const struct store_key *key,
                                  const struct store_attrs *attrs)
{
    return store_append(session, key, "", 0, attrs);
}

bool store_delete(struct store_session *session, const struct store_key *key)
{
    struct shard *shard = shard_for(session, key->hash);
    struct place place;

    sizing_note(session, ACCESS_DELETE, key->hash, 0); /* a larger cache might still have it */
    if (!shard_find(shard, session->db, key, &session->visitor, &place))
        return false;
    shard_drop(shard, &place, &session->visitor);
    shard->counters.deleted_keys++;
    return true;
}

void store_put_expired(struct store_session *session, const struct store_key *key)
{
    store_delete(session, key);
    watched_note_write(&shard_for(session, key->hash)->watched, key->hash, session->db);
}

enum store_status store_rename(struct store_session *session, const struct store_key *from,
                               const struct store_key *to)
{
    struct shard *old_shard = shard_for(session, from->hash);
    struct place old;

    if (!find_and_pin(session, from, &old))
        return STORE_MISSING;

    struct store_attrs attrs = entry_attrs(&old.entry);
    struct draft draft = draft_of(session, to, old.entry.value_len, &attrs);

    draft.keep = old.entry.value_len;
    if (!make_slot(session, &draft, 0) || !make_cells(session, &draft, &old))
        return STORE_NO_MEMORY;

    store_delete(session, to);
    watched_note_write(&draft.shard->watched, to->hash, session->db);
    find_and_pin(session, from, &old); /* its slot may have changed */
    shard_unlink(old_shard, &old, from->hash);

    ref_t ref = rebuild(session, &draft, old_shard, &old).ref;

    shard_link(draft.shard, session->db, to->hash, ref, attrs.deadline);
    sizing_note(session, ACCESS_DELETE, from->hash, 0);
    sizing_note(session, ACCESS_WRITE, to->hash, ref);
    return STORE_OK;
}

void store_flush(struct store_session *session)
{
    uint64_t keys_left = 0;

    session->visitor.pinned = 0;
    for (size_t number = 0; number < session->store->shard_count; number++) {
        struct shard *shard = held_shard(session, number);

        shard_flush(shard, session->db, &session->visitor);
        for (size_t db = 0; db < STORE_DATABASES; db++)
            keys_left += shard->tables[db] ? shard->tables[db]->keys : 0;
    }
    if (forecast_is_on(&session->store->forecast))
        forecast_flush(&session->store->forecast, session->db);
    if (!keys_left)
        atomic_store(&session->store->largest_value, 0);
}
