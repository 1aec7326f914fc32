#include "store/keys/write_plan.h"

#include "store/compression/screening.h"
#include "store/core/floor.h"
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
        .floor = floor_for_keys(session),
    };
}

bool write_find(struct store_session *session, const struct store_key *key,
                struct entry_location *location)
{
    session_find(session, key, location);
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

/* True if the planned entry is the first to replace one that the journal must save. */
static bool saves_old(const struct write_plan *plan)
{
    return UNLIKELY(plan->saved) && !plan->saved->is_replaced;
}

/* True if the old entry's pages may be overwritten with a whole new value. */
static bool may_overwrite_pages(const struct store_session *session, const struct write_plan *plan,
                                const struct entry_location *old)
{
    return !write_is_pinned(session, old) && !saves_old(plan) &&
           !(plan->saved && plan->saved->shares_chain);
}

/* How many whole pages the planned entry can take over, and so need not allocate. */
static size_t reusable_pages(const struct store_session *session, const struct write_plan *plan,
                             const struct entry_location *old)
{
    if (plan->own_pages)
        return plan->own_pages->count;
    return plan->keep || may_overwrite_pages(session, plan, old) ? whole_pages(old) : 0;
}

RARE bool write_unshare(struct store_session *session, struct saved_key *saved,
                        const struct entry_location *location)
{
    struct reservation *reservation = &session->op.reservation;
    const struct pool *pool = reservation->pool;
    struct store_extent old = {entry_parts(&location->entry).chain,
                               (uint32_t)whole_pages(location)};
    page_t copy = 0;

    if (!reclaim_or_pause(session, old.pages * PAGE_BYTES, 0))
        return false;
    chain_grow(&copy, old.pages, reservation);
    for (page_t from = old.chain, to = copy, left = old.pages; left; left--) {
        memcpy(page_address(pool, to), page_address(pool, from), PAGE_BYTES);
        from = pool->pages[from].next;
        to = pool->pages[to].next;
    }
    entry_set_chain(&location->entry, copy);
    journal_release_chain(session, saved, old);
    return true;
}

bool write_ensure_slot(struct store_session *session, const struct write_plan *plan)
{
    struct reservation *reservation = &session->op.reservation;
    uint64_t hash = plan->key->hash;

    for (;;) {
        const struct segment *segment = shard_segment_for(plan->shard, session->db, hash);

        if (LIKELY(segment && segment->count < SPLIT_AT))
            return true;

        bool has_slack = segment && segment->count < SEGMENT_SLOTS;
        size_t cost = shard_grow_cost(plan->shard, session->db, hash);

        if (pool_reserve(reservation, cost, plan->floor)
                ? !shard_grow(plan->shard, session->db, hash, reservation)
                : !reclaim_step(session, plan->shard, cost))
            return has_slack;
    }
}

/* Readies the pages that a plan keeps. The key follows the value, and may be written over them. */
OUT_OF_LINE static bool prepare_pages(struct store_session *session, const struct write_plan *plan,
                                      const struct entry_location *old)
{
    size_t end = plan->shape.pages * PAGE_BYTES;

    if (plan->shape.pages != whole_pages(old) && write_is_pinned(session, old) &&
        !write_unshare(session, plan->saved, old))
        return false;
    return !plan->saved || journal_save_range(session, plan->saved, &old->entry, plan->keep,
                                              end - MIN(plan->keep, end));
}

static bool fits_in_cell(const struct write_plan *plan, const struct entry_location *old)
{
    return old->ref && !entry_is_chunked(&old->entry) &&
           cells_fits(&plan->shard->cells, plan->shard->index.pool, old->ref, &plan->shape);
}

/* An entry that could have stayed in its cell needs another only until the commit. */
static size_t floor_for(const struct store_session *session, const struct write_plan *plan,
                        const struct entry_location *old)
{
    if (LIKELY(!plan->floor) || !old->ref)
        return plan->floor;
    if (saves_old(plan) && fits_in_cell(plan, old))
        return 0;
    return plan->shape.value_len > old->entry.value_len ? plan->floor : floor_for_rewrites(session);
}

/* A shard that was refused a page grows no further until one is free. If it filled the holes in its
 * slabs, its keys would not fit again after a restart, when they lie differently. */
static bool is_at_its_limit(const struct shard *shard)
{
    return shard->refused_at && cells_bytes(&shard->cells) >= shard->refused_at;
}

bool write_reserve(struct store_session *session, const struct write_plan *plan,
                   const struct entry_location *old)
{
    if (plan->keep && entry_is_chunked(&old->entry) && !prepare_pages(session, plan, old))
        return false;

    size_t floor = floor_for(session, plan, old), pages = reusable_pages(session, plan, old);
    struct shard *shard = plan->shard;
    bool is_growing = UNLIKELY(floor) && floor == plan->floor;
    /* Asking for one more page checks that the floor is intact. Received pages were allocated
     * without regard to it. */
    bool checks_floor = (is_growing && is_at_its_limit(shard)) ||
                        (plan->own_pages && floor && pages > whole_pages(old));
    size_t cost;

    if (UNLIKELY(plan->shape.pages > pages) &&
        !reclaim_begin(session, shard, (plan->shape.pages - pages) * PAGE_BYTES, floor))
        return false;
    do {
        cost = cells_cost(&shard->cells, &plan->shape, pages) + (checks_floor ? PAGE_BYTES : 0);
        if (pool_reserve(&session->op.reservation, cost, floor)) {
            if (UNLIKELY(is_growing && cost))
                shard->refused_at = 0;
            return true;
        }
    } while (reclaim_step(session, shard, cost));
    if (is_growing && cost == PAGE_BYTES && !shard->refused_at && !session->pause)
        shard->refused_at = cells_bytes(&shard->cells);
    return false;
}

static void note_write(struct store *store, const struct write_plan *plan)
{
    if (UNLIKELY(plan->shape.pages)) {
        atomic_fetch_add_explicit(&store->large_writes, 1, memory_order_relaxed);
        floor_note_value(store, plan->shape.value_len);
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

/* Gives the planned entry its whole pages. `chain` has those that it may take over. */
OUT_OF_LINE static page_t take_pages(struct store_session *session, const struct write_plan *plan,
                                     struct store_extent chain, bool may_reuse)
{
    if (!may_reuse) {
        journal_release_chain(session, plan->saved, chain);
        chain = (struct store_extent){0};
    }
    if (plan->own_pages) {
        chain = (struct store_extent){plan->own_pages->first, plan->own_pages->count};
        atomic_fetch_sub(&session->store->pool.transit_pages, chain.pages);
        *plan->own_pages = (struct store_pages){0};
    }
    journal_resize_chain(session, plan->saved, &chain, plan->shape.pages);
    return chain.chain;
}

/* Allocates and formats the planned entry, in place of the one at `*location`. */
static void exchange_entry(struct store_session *session, const struct write_plan *plan,
                           struct shard *old_shard, struct entry_location *location)
{
    bool may_reuse =
        plan->keep || (!plan->own_pages && may_overwrite_pages(session, plan, location));
    struct store_extent chain = {0};
    struct parts parts = {0};

    if (location->ref)
        chain = journal_retire_entry(session, plan->saved, old_shard, location->ref);
    if (UNLIKELY(chain.pages || plan->shape.pages))
        parts.chain = take_pages(session, plan, chain, may_reuse);
    location->ref =
        cells_alloc(&plan->shard->cells, &plan->shape, &parts, &session->op.reservation);
    format_at(location, plan, &parts);
}

/* Like exchange_entry(), for a plan that has the same pages and pieces as the old entry. */
static void exchange_cell(struct store_session *session, const struct write_plan *plan,
                          struct entry_location *location)
{
    struct parts parts = entry_parts(&location->entry);

    location->ref = cells_replace_cell(&plan->shard->cells, location->ref, &plan->shape,
                                       &session->op.reservation);
    format_at(location, plan, &parts);
}

OUT_OF_LINE static void build_keeping(struct store_session *session, const struct write_plan *plan,
                                      struct shard *old_shard, struct entry_location *location)
{
    const struct pool *pool = &session->store->pool;
    struct shape was = entry_shape(&location->entry);
    bool keeps_parts = (was.pieces || was.pages) && was.pieces == plan->shape.pieces &&
                       was.pages == plan->shape.pages && old_shard == plan->shard &&
                       !saves_old(plan);
    size_t in_place = MIN(plan->keep, keeps_parts ? shape_bytes_before_tail(&was)
                                                  : MIN(was.pages, plan->shape.pages) * PAGE_BYTES);
    char rest[PAGE_BYTES];

    entry_read(pool, &location->entry, in_place, plan->keep - in_place, rest);
    if (keeps_parts)
        exchange_cell(session, plan, location);
    else
        exchange_entry(session, plan, old_shard, location);
    entry_write(pool, &location->entry, in_place, plan->keep - in_place, rest);
}

static void build_anew(struct store_session *session, const struct write_plan *plan,
                       struct shard *old_shard, struct entry_location *location)
{
    const struct pool *pool = &session->store->pool;
    size_t paged = plan->own_pages ? store_pages_bytes(*plan->own_pages) : 0;
    bool had_extent = location->ref && UNLIKELY(entry_has_extent(&location->entry));
    struct store_extent extent =
        had_extent ? entry_extent(pool, &location->entry) : (struct store_extent){0};

    if (old_shard == plan->shard && fits_in_cell(plan, location) && !saves_old(plan))
        format_at(location, plan, NULL);
    else
        exchange_entry(session, plan, old_shard, location);
    if (had_extent)
        journal_release_extent(session, plan->saved, extent);
    if (plan->value)
        entry_write(pool, &location->entry, paged, plan->shape.value_len - paged, plan->value);
}

void write_build(struct store_session *session, const struct write_plan *plan,
                 struct shard *old_shard, struct entry_location *location)
{
    if (plan->keep)
        build_keeping(session, plan, old_shard, location);
    else
        build_anew(session, plan, old_shard, location);
    if (UNLIKELY(plan->saved))
        plan->saved->is_replaced = true;
    session->op.in_use = 0;
    shard_count(plan->shard, location);
    note_write(session->store, plan);
}

bool write_replace(struct store_session *session, struct write_plan *plan,
                   struct entry_location *location)
{
    struct shard *shard = plan->shard;
    bool exists = location->ref;
    slot_t slot = exists ? location->slot : 0;
    msec_t old_deadline = exists ? shard_deadline(shard, &location->entry) : NO_DEADLINE;

    if (!write_save_key(session, plan->key, &plan->saved) ||
        (!exists && !write_ensure_slot(session, plan)) ||
        ((!fits_in_cell(plan, location) || saves_old(plan)) &&
         !write_reserve(session, plan, location))) {
        if (!exists && !session->pause)
            sizing_note_refusal(session, plan->key->hash, &plan->shape, plan->attrs->deadline);
        return journal_fail(session);
    }
    if (exists)
        shard_uncount(shard, location);
    write_build(session, plan, shard, location);
    if (exists) {
        shard_relink(shard, slot, plan->key->hash, old_deadline, location->ref, plan->attrs);
    } else {
        shard_link(shard, session->db, plan->key->hash, location->ref, plan->attrs);
        shard->counters.created_keys++;
    }
    sizing_note(session, ACCESS_WRITE, plan->key->hash, location->ref);
    return true;
}

bool write_delete(struct store_session *session, const struct store_key *key,
                  const struct entry_location *location)
{
    struct shard *shard = shard_for(session, key->hash);
    struct saved_key *saved;

    session->op.in_use = location->ref;
    if (!write_save_key(session, key, &saved))
        return false;

    struct store_extent extent = entry_extent(shard->index.pool, &location->entry);

    shard_unlink(shard, location, key->hash);
    journal_release_chain(session, saved,
                          journal_retire_entry(session, saved, shard, location->ref));
    journal_release_extent(session, saved, extent);
    session->op.in_use = 0;
    shard->counters.deleted_keys++;
    return true;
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

void write_defer_compression(struct store_session *session, struct shard *shard,
                             const struct entry *entry, size_t old_len, bool is_edit)
{
    screening_defer(session, shard, entry->value_len - MIN(old_len, entry->value_len));
    if (is_edit && UNLIKELY(compression_is_needed(session))) {
        entry_set_flag(entry, ENTRY_ACTIVE, true);
        shard->compression.has_active = true;
    }
}
