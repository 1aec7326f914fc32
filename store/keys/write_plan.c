#include "store/keys/write_plan.h"

#include "store/compression/screening.h"
#include "store/core/reclaim.h"
#include "store/core/sizing.h"
#include "store/memory/chain.h"
#include "store/shard/index_resize.h"

struct write_plan write_plan_for(const struct store_session *session, const struct store_key *key,
                                 size_t value_len, const struct store_attrs *attrs)
{
    struct shard *shard = shard_for(session, key->hash);

    return (struct write_plan){
        .key = key,
        .attrs = attrs,
        .shard = shard,
        .db = session->db,
        .shape = shape_for(key->len, value_len, session->db, attrs,
                           shard_base_for(shard, attrs->deadline, session->op.now)),
        .headroom = reclaim_headroom(session->store),
    };
}

bool write_find(struct store_session *session, const struct store_key *key,
                struct entry_location *location)
{
    shard_find(shard_for(session, key->hash), session->db, key, &session->op, location);
    session->op.in_use = location->ref;
    return location->ref;
}

static size_t whole_pages(const struct entry_location *location)
{
    return location->ref && entry_is_chunked(&location->entry) ? entry_shape(&location->entry).pages
                                                               : 0;
}

bool write_is_pinned(const struct store_session *session, const struct entry_location *location)
{
    return whole_pages(location) &&
           chain_is_pinned(&session->store->pool, entry_parts(&location->entry).chain);
}

/* How many whole pages the planned entry can take over, and so need not allocate. */
static size_t reusable_pages(const struct store_session *session, const struct write_plan *plan,
                             const struct entry_location *old)
{
    if (plan->own_pages)
        return plan->own_pages->count;
    return !plan->keep && write_is_pinned(session, old) ? 0 : whole_pages(old);
}

RARE bool write_unshare(struct store_session *session, struct shard *shard,
                        const struct entry_location *location)
{
    struct reservation *reservation = &session->op.reservation;
    const struct pool *pool = reservation->pool;
    size_t count = whole_pages(location);
    page_t old = entry_parts(&location->entry).chain, copy = 0;

    while (!pool_reserve(reservation, count * PAGE_BYTES, 0)) {
        if (!reclaim_step(session, shard, count * PAGE_BYTES))
            return false;
    }
    chain_resize(&copy, 0, count, reservation);
    for (page_t from = old, to = copy, left = (page_t)count; left; left--) {
        memcpy(page_address(pool, to), page_address(pool, from), PAGE_BYTES);
        from = pool->pages[from].next;
        to = pool->pages[to].next;
    }
    entry_set_chain(&location->entry, copy);
    chain_release(old, count, reservation);
    return true;
}

bool write_ensure_slot(struct store_session *session, const struct write_plan *plan,
                       size_t expected)
{
    struct reservation *reservation = &session->op.reservation;
    uint64_t hash = plan->key->hash;

    for (;;) {
        const struct segment *segment = shard_segment_for(plan->shard, session->db, hash);

        if (LIKELY(segment && segment->count + (expected >> segment->depth) < SPLIT_AT))
            return true;

        bool has_slack = segment && !expected && segment->count < SEGMENT_SLOTS;
        size_t cost = shard_grow_cost(plan->shard, session->db, hash);

        if (pool_reserve(reservation, cost, plan->headroom)
                ? !shard_grow(plan->shard, session->db, hash, reservation)
                : !reclaim_step(session, plan->shard, cost))
            return has_slack;
    }
}

bool write_reserve(struct store_session *session, const struct write_plan *plan,
                   const struct entry_location *old)
{
    /* A write that does not lengthen the value may use half of the headroom, because shortening a
     * value or setting a deadline is how a client frees a full cache. */
    bool grows = !old->ref || plan->shape.value_len > old->entry.value_len;
    size_t headroom = grows ? plan->headroom : plan->headroom / 2;

    if (plan->keep && plan->shape.pages != whole_pages(old) && write_is_pinned(session, old) &&
        !write_unshare(session, plan->shard, old))
        return false;

    size_t pages = reusable_pages(session, plan, old);
    /* Received pages were allocated without regard to the headroom. Asking for one more page checks
     * that the headroom is still intact. */
    size_t probe = plan->own_pages && headroom && pages > whole_pages(old) ? PAGE_BYTES : 0;

    for (;;) {
        size_t cost = cells_cost(&plan->shard->cells, &plan->shape, pages) + probe;

        if (pool_reserve(&session->op.reservation, cost, headroom))
            return true;
        if (!reclaim_step(session, plan->shard, cost))
            return false;
    }
}

static void note_write(struct store *store, const struct write_plan *plan)
{
    if (UNLIKELY(plan->shape.pages)) {
        atomic_fetch_add_explicit(&store->large_writes, 1, memory_order_relaxed);
        if (plan->shape.value_len > atomic_load(&store->largest_value))
            atomic_store(&store->largest_value, plan->shape.value_len);
    }
    /* Only large writes advance this clock. The order of small writes hardly matters, and they
     * avoid writing to a shared cache line. */
    plan->shard->newest_at = atomic_load_explicit(&store->large_writes, memory_order_relaxed);
}

static void format_at(struct entry_location *location, const struct write_plan *plan,
                      const struct parts *parts)
{
    entry_format(&location->entry, plan->shard->index.pool, location->ref, &plan->shape, parts,
                 plan->key, plan->db, plan->attrs);
}

void write_build(struct store_session *session, const struct write_plan *plan,
                 struct shard *old_shard, struct entry_location *location)
{
    struct reservation *reservation = &session->op.reservation;
    struct parts parts = {0};
    size_t pages =
        location->ref ? cells_free(&old_shard->cells, location->ref, &parts.chain, reservation) : 0;

    if (UNLIKELY(pages) && !plan->keep &&
        (plan->own_pages || chain_is_pinned(reservation->pool, parts.chain))) {
        chain_release(parts.chain, pages, reservation);
        pages = parts.chain = 0;
    }
    if (UNLIKELY(plan->own_pages)) {
        parts.chain = plan->own_pages->first;
        pages = plan->own_pages->count;
        atomic_fetch_sub(&reservation->pool->transit_pages, pages);
        *plan->own_pages = (struct store_pages){0};
    }
    location->ref = cells_alloc(&plan->shard->cells, &plan->shape, &parts, pages, reservation);
    session->op.in_use = 0;
    format_at(location, plan, &parts);
    note_write(session->store, plan);
}

/* Like write_build(), for a plan that has the same pages and pieces as the old entry. */
static void build_around_parts(struct store_session *session, const struct write_plan *plan,
                               struct entry_location *location)
{
    struct parts parts = entry_parts(&location->entry);

    location->ref = cells_replace_cell(&plan->shard->cells, location->ref, &plan->shape,
                                       &session->op.reservation);
    session->op.in_use = 0;
    format_at(location, plan, &parts);
    note_write(session->store, plan);
}

OUT_OF_LINE void write_rebuild(struct store_session *session, const struct write_plan *plan,
                               struct shard *old_shard, struct entry_location *location)
{
    const struct pool *pool = &session->store->pool;
    struct shape was = entry_shape(&location->entry);
    bool keeps_parts = (was.pieces || was.pages) && was.pieces == plan->shape.pieces &&
                       was.pages == plan->shape.pages && old_shard == plan->shard;
    size_t in_place = MIN(plan->keep, keeps_parts ? shape_bytes_before_tail(&was)
                                                  : MIN(was.pages, plan->shape.pages) * PAGE_BYTES);
    char rest[PAGE_BYTES];

    entry_read(pool, &location->entry, in_place, plan->keep - in_place, rest);
    if (keeps_parts)
        build_around_parts(session, plan, location);
    else
        write_build(session, plan, old_shard, location);
    entry_write(pool, &location->entry, in_place, plan->keep - in_place, rest);
}

enum store_status write_replace(struct store_session *session, const struct write_plan *plan,
                                struct entry_location *location)
{
    struct shard *shard = plan->shard;
    ref_t old_ref = location->ref;
    slot_t slot = old_ref ? location->slot : 0;
    msec_t old_deadline = old_ref ? shard_deadline(shard, &location->entry) : NO_DEADLINE;
    bool reuses_cell = old_ref && !entry_is_chunked(&location->entry) &&
                       cells_fits(&shard->cells, shard->index.pool, old_ref, &plan->shape);

    if (!reuses_cell && !write_reserve(session, plan, location))
        return STORE_NO_MEMORY;
    if (plan->keep)
        write_rebuild(session, plan, shard, location);
    else if (reuses_cell)
        format_at(location, plan, NULL);
    else
        write_build(session, plan, shard, location);

    watch_tree_note_write(&shard->watched, plan->key->hash, session->selected);
    if (old_ref) {
        shard_relink(shard, slot, plan->key->hash, old_deadline, location->ref,
                     plan->attrs->deadline);
        session_report(session, CHANGE_WRITTEN, plan->key);
    } else {
        shard_link(shard, session->db, plan->key->hash, location->ref, plan->attrs->deadline);
        shard->counters.created_keys++;
        session_report(session, CHANGE_CREATED, plan->key);
    }
    sizing_note(session, ACCESS_WRITE, plan->key->hash, location->ref);
    return STORE_OK;
}

struct write_plan write_plan_to_keep(const struct store_session *session,
                                     const struct store_key *key, const struct entry *old,
                                     const struct store_attrs *attrs)
{
    struct write_plan plan = write_plan_for(session, key, old->value_len, attrs);

    plan.keep = old->value_len;
    plan.shape.flags |= old->flags & (ENTRY_COMPRESSED | ENTRY_ACTIVE);
    return plan;
}

void write_describe_old(const struct pool *pool, const struct entry_location *location,
                        struct old_value *old)
{
    *old = (struct old_value){0};
    if (!location->ref)
        return;
    old->extent = entry_extent(pool, &location->entry);
    old->len = location->entry.value_len;
    if (UNLIKELY(entry_is_compressed(&location->entry)))
        old->header = compressed_header_of(pool, &location->entry);
}

void write_release_old(struct store_session *session, struct shard *shard,
                       const struct old_value *old)
{
    if (UNLIKELY(old->extent.pages))
        extent_free(old->extent, &session->op.reservation);
    if (UNLIKELY(old->header.len))
        compressed_remove(&shard->compression, old->header, old->len);
}

void write_count_compressed(struct shard *shard, const struct entry *entry)
{
    if (UNLIKELY(entry_is_compressed(entry)))
        compressed_add(&shard->compression, compressed_header_of(shard->index.pool, entry),
                       entry->value_len);
}

void write_defer_compression(struct store_session *session, struct shard *shard,
                             const struct entry *entry, size_t old_len, bool is_edit)
{
    screening_defer(session, shard, entry->value_len - MIN(old_len, entry->value_len));
    if (is_edit && UNLIKELY(compression_is_needed(session))) {
        entry_set_flag(entry, ENTRY_ACTIVE, true);
        shard->compression.has_active = true;
    }
}
