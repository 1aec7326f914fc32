/* Writing keys. Every write first reserves all the memory that it needs, with the old entry marked
 * as in use so that reclaiming leaves it alone, and only then changes anything. So a write that
 * fails leaves the key unchanged. */
#include "store/keys/write.h"

#include "store/compression/convert.h"
#include "store/compression/encode.h"
#include "store/compression/screening.h"
#include "store/core/reclaim.h"
#include "store/core/sizing.h"
#include "store/heap.h"
#include "store/memory/chain.h"
#include "store/pages.h"
#include "store/shard/garbage.h"
#include "store/shard/index_resize.h"

#define SHORT_KEY 256

/* An entry about to be written. */
struct write_plan {
    const struct store_key *key;
    const struct store_attrs *attrs;
    struct shard *shard;
    unsigned db;
    struct shape shape;
    size_t headroom;               /* see reclaim_headroom() */
    struct store_pages *own_pages; /* received pages that hold the start of the value, or NULL */
    size_t keep;                   /* the bytes of the old value that are kept */
    bool is_untried;               /* the value is plain, and left for a later pass to compress */
};

static struct write_plan write_plan_for(const struct store_session *session,
                                        const struct store_key *key, size_t value_len,
                                        const struct store_attrs *attrs)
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

/* Gives a chunked value that is growing a roomier cell, so that the next appends can keep it. */
static void leave_room_to_grow(struct shape *shape)
{
    if (shape->pages || shape->pieces)
        shape->cell_bytes = (uint32_t)round_up(shape->cell_bytes,
                                               shape->pages ? ENTRY_MAX_CELL : ENTRY_MAX_CELL / 4);
}

/* Looks a key up, and marks its entry as in use. */
static bool find_for_write(struct store_session *session, const struct store_key *key,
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

static bool has_pinned_pages(const struct store_session *session,
                             const struct entry_location *location)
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
    return !plan->keep && has_pinned_pages(session, old) ? 0 : whole_pages(old);
}

/* Copy on write: gives an entry new pages, and leaves the old ones to the readers that pin them. */
RARE static bool unshare_pages(struct store_session *session, struct shard *shard,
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

/* Ensures that a new key's segment has a free slot, splitting it if it is nearly full or would be
 * after `expected` more keys in the shard. May change slot numbers. Returns false if there is no
 * memory for a necessary split. */
static bool ensure_free_slot(struct store_session *session, const struct write_plan *plan,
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

/* Reserves memory for the planned entry, reclaiming as needed. Returns false if there is none. */
static bool reserve_cells(struct store_session *session, const struct write_plan *plan,
                          const struct entry_location *old)
{
    /* A write that does not lengthen the value may use half of the headroom, because shortening a
     * value or setting a deadline is how a client frees a full cache. */
    bool grows = !old->ref || plan->shape.value_len > old->entry.value_len;
    size_t headroom = grows ? plan->headroom : plan->headroom / 2;

    if (plan->keep && plan->shape.pages != whole_pages(old) && has_pinned_pages(session, old) &&
        !unshare_pages(session, plan->shard, old))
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

/* Allocates and formats the planned entry from reserved memory, but does not write its value. Frees
 * `old`, which is in `old_shard`; the new entry takes over its whole pages if it can. */
static struct entry_location build(struct store_session *session, const struct write_plan *plan,
                                   struct shard *old_shard, const struct entry_location *old)
{
    struct reservation *reservation = &session->op.reservation;
    struct parts parts = {0};
    size_t pages =
        old->ref ? cells_free(&old_shard->cells, old->ref, &parts.chain, reservation) : 0;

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

    struct entry_location built = {
        .ref = cells_alloc(&plan->shard->cells, &plan->shape, &parts, pages, reservation)};

    session->op.in_use = 0;
    built.entry = entry_format(reservation->pool, built.ref, &plan->shape, &parts, plan->key,
                               plan->db, plan->attrs);
    note_write(session->store, plan);
    return built;
}

/* Like build(), for a plan that has the same pages and pieces as `old`. */
static struct entry_location build_around_parts(struct store_session *session,
                                                const struct write_plan *plan,
                                                const struct entry_location *old)
{
    struct reservation *reservation = &session->op.reservation;
    struct parts parts = entry_parts(&old->entry);
    ref_t ref = cells_replace_cell(&plan->shard->cells, old->ref, &plan->shape, reservation);

    session->op.in_use = 0;
    note_write(session->store, plan);
    return (struct entry_location){.ref = ref,
                                   .entry = entry_format(reservation->pool, ref, &plan->shape,
                                                         &parts, plan->key, plan->db, plan->attrs)};
}

/* Like build(), for a plan that keeps part of the old value. Whole pages stay in place, so less
 * than a page is copied. After a short append the pieces usually stay too. */
OUT_OF_LINE static struct entry_location rebuild(struct store_session *session,
                                                 const struct write_plan *plan,
                                                 struct shard *old_shard,
                                                 const struct entry_location *old)
{
    const struct pool *pool = &session->store->pool;
    struct shape was = entry_shape(&old->entry);
    bool keeps_parts = (was.pieces || was.pages) && was.pieces == plan->shape.pieces &&
                       was.pages == plan->shape.pages && old_shard == plan->shard;
    size_t in_place = MIN(plan->keep, keeps_parts ? shape_bytes_before_tail(&was)
                                                  : MIN(was.pages, plan->shape.pages) * PAGE_BYTES);
    char rest[PAGE_BYTES];

    entry_read(pool, &old->entry, in_place, plan->keep - in_place, rest);

    struct entry_location built =
        keeps_parts ? build_around_parts(session, plan, old) : build(session, plan, old_shard, old);

    entry_write(pool, &built.entry, in_place, plan->keep - in_place, rest);
    return built;
}

/* Replaces the key's entry at `*location`, which is in use, with the planned entry, or creates the
 * key if `location->ref` is 0. The caller writes the new bytes of the value. */
static enum store_status rewrite(struct store_session *session, const struct write_plan *plan,
                                 struct entry_location *location)
{
    struct shard *shard = plan->shard;
    struct entry_location old = *location;
    msec_t old_deadline = old.ref ? shard_deadline(shard, &old.entry) : NO_DEADLINE;
    bool reuses_cell = old.ref && !entry_is_chunked(&old.entry) &&
                       cells_fits(&shard->cells, shard->index.pool, old.ref, &plan->shape);

    if (reuses_cell && !plan->keep) {
        location->entry = entry_format(shard->index.pool, old.ref, &plan->shape, NULL, plan->key,
                                       plan->db, plan->attrs);
    } else if (reuses_cell || reserve_cells(session, plan, &old)) {
        *location =
            plan->keep ? rebuild(session, plan, shard, &old) : build(session, plan, shard, &old);
    } else {
        return STORE_NO_MEMORY;
    }

    watch_tree_note_write(&shard->watched, plan->key->hash, session->selected);
    if (old.ref) {
        shard_relink(shard, old.slot, plan->key->hash, old_deadline, location->ref,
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

/* Leaves what a plain value has grown by for a later pass. One that is edited is marked as active,
 * but only once passes run, so that the first of them can compress everything. */
static void defer_compression(struct store_session *session, struct shard *shard,
                              const struct entry *entry, size_t old_len, bool is_edit)
{
    screening_defer(session, shard, entry->value_len - MIN(old_len, entry->value_len));
    if (is_edit && UNLIKELY(compression_is_needed(session))) {
        entry_set_flag(entry, ENTRY_ACTIVE, true);
        shard->compression.has_active = true;
    }
}

/* What must be released or uncounted when a value is replaced. */
struct old_value {
    struct store_extent extent;
    struct compressed_header header;
    size_t len;
};

static struct old_value old_value_at(const struct pool *pool, const struct entry_location *location)
{
    struct old_value old = {0};

    if (location->ref) {
        old.extent = entry_extent(pool, &location->entry);
        old.len = location->entry.value_len;
        if (UNLIKELY(entry_is_compressed(&location->entry)))
            old.header = compressed_header_of(pool, &location->entry);
    }
    return old;
}

static void release_old_value(struct store_session *session, struct shard *shard,
                              const struct old_value *old)
{
    if (UNLIKELY(old->extent.pages))
        extent_free(old->extent, &session->op.reservation);
    if (UNLIKELY(old->header.len))
        compressed_remove(&shard->compression, old->header, old->len);
}

static void count_if_compressed(struct shard *shard, const struct entry *entry)
{
    if (UNLIKELY(entry_is_compressed(entry)))
        compressed_add(&shard->compression, compressed_header_of(shard->index.pool, entry),
                       entry->value_len);
}

/* Writes a whole value. If the plan has its own pages, `value` is the part that follows them. */
static enum store_status put(struct store_session *session, const struct write_plan *plan,
                             const void *value, bool has_slot)
{
    const struct pool *pool = &session->store->pool;
    size_t paged = plan->own_pages ? store_pages_bytes(*plan->own_pages) : 0;
    struct entry_location location;

    if (!find_for_write(session, plan->key, &location) && !has_slot &&
        !ensure_free_slot(session, plan, 0))
        return STORE_NO_MEMORY;

    struct old_value old = old_value_at(pool, &location);

    if (rewrite(session, plan, &location) != STORE_OK)
        return STORE_NO_MEMORY;
    release_old_value(session, plan->shard, &old);
    entry_write(pool, &location.entry, paged, plan->shape.value_len - paged, value);
    count_if_compressed(plan->shard, &location.entry);
    if (plan->is_untried) {
        bool is_edit = old.len && plan->attrs->type == STORE_HASH;

        defer_compression(session, plan->shard, &location.entry,
                          is_edit && !old.header.len ? old.len : 0, is_edit);
    }
    return STORE_OK;
}

/* True if the planned value, whose first `known` bytes are given, is worth compressing. */
static bool is_promising(struct store_session *session, const struct write_plan *plan,
                         const void *value, size_t known)
{
    return may_be_compressed(plan->shape.value_len, plan->attrs->type, plan->attrs->has_extent) &&
           (!compression_is_needed(session) ||
            screening_passes_write(session, plan->shard, value, known, plan->shape.value_len));
}

/* Compresses a value of one block as it is written. */
OUT_OF_LINE static enum store_status put_compressed(struct store_session *session,
                                                    const struct store_key *key, const void *value,
                                                    size_t len, const struct store_attrs *attrs,
                                                    size_t headroom)
{
    struct workspace *workspace = workspace_take(session, FOR_COMPRESSING);
    char result[PAGE_BYTES];
    size_t stored =
        encode_value(session, shard_for(session, key->hash), workspace, value, len, result);

    workspace_release(workspace);

    struct write_plan plan = write_plan_for(session, key, stored ? stored : len, attrs);

    plan.headroom = headroom;
    plan.shape.flags |= stored ? ENTRY_COMPRESSED : 0;
    session->compression.written += stored;
    return put(session, &plan, stored ? result : value, false);
}

static enum store_status put_or_compress(struct store_session *session, struct write_plan *plan,
                                         const void *value)
{
    size_t len = plan->shape.value_len;

    plan->is_untried = is_promising(session, plan, value, len);
    if (plan->is_untried && UNLIKELY(compression_is_needed(session)) && len <= BLOCK_BYTES &&
        compressor_is_started(&session->store->compressor))
        return put_compressed(session, plan->key, value, len, plan->attrs, plan->headroom);
    return put(session, plan, value, false);
}

HOT_PATH enum store_status store_put(struct store_session *session, const struct store_key *key,
                                     const void *value, size_t len, const struct store_attrs *attrs)
{
    struct write_plan plan = write_plan_for(session, key, len, attrs);

    return put_or_compress(session, &plan, value);
}

HOT_PATH enum store_status store_put_plain(struct store_session *session,
                                           const struct store_key *key, const void *value,
                                           size_t len, const struct store_attrs *attrs)
{
    struct write_plan plan = write_plan_for(session, key, len, attrs);

    plan.is_untried = is_promising(session, &plan, value, len);
    return put(session, &plan, value, false);
}

enum store_status store_put_back(struct store_session *session, const struct store_key *key,
                                 const void *value, size_t len, const struct store_attrs *attrs)
{
    struct write_plan plan = write_plan_for(session, key, len, attrs);

    plan.headroom = 0;
    return put_or_compress(session, &plan, value);
}

enum store_status store_put_pages(struct store_session *session, const struct store_key *key,
                                  struct store_pages *pages, const void *rest, size_t rest_len,
                                  const struct store_attrs *attrs)
{
    size_t len = store_pages_bytes(*pages) + rest_len;
    struct write_plan plan = write_plan_for(session, key, len, attrs);

    INVARIANT(pages->count && rest_len < PAGE_BYTES);
    plan.own_pages = pages;
    plan.is_untried =
        is_promising(session, &plan, page_address(&session->store->pool, pages->first), PAGE_BYTES);
    if (plan.is_untried && compression_is_needed(session))
        session->compression.owed += 2 * len;
    return put(session, &plan, rest, false);
}

enum store_status store_put_all(struct store_session *session, size_t count, store_pair_fn *pair_at,
                                const void *context)
{
    struct store *store = session->store;
    struct cells_estimate estimate = {0};

    for (size_t i = 0; i < count; i++) {
        struct store_pair pair = pair_at(context, i);
        struct store_attrs attrs = {.deadline = pair.deadline};
        struct write_plan plan = write_plan_for(session, &pair.key, pair.len, &attrs);

        session->op.in_use = 0;
        if (!ensure_free_slot(session, &plan, count / store->shard_count + 1))
            return STORE_NO_MEMORY;
        cells_estimate_add(&estimate, &plan.shard->cells, &plan.shape);
    }
    if (!reclaim_memory(session, cells_estimate_cost(&estimate, store->shard_count),
                        reclaim_headroom(store)))
        return STORE_NO_MEMORY;

    for (size_t i = 0; i < count; i++) {
        struct store_pair pair = pair_at(context, i);
        struct store_attrs attrs = {.deadline = pair.deadline};
        struct write_plan plan = write_plan_for(session, &pair.key, pair.len, &attrs);
        bool has_slot =
            shard_segment_for(plan.shard, session->db, pair.key.hash)->count < SEGMENT_SLOTS;

        plan.is_untried = is_promising(session, &plan, pair.value, pair.len);

        enum store_status status = put(session, &plan, pair.value, has_slot);

        if (status != STORE_OK)
            return status; /* only if hundreds of the keys collide */
    }
    return STORE_OK;
}

/* Like find_for_write(), and expands the value if it is compressed. */
static enum store_status find_for_edit(struct store_session *session, const struct store_key *key,
                                       struct entry_location *location)
{
    if (!find_for_write(session, key, location))
        return STORE_MISSING;
    if (LIKELY(!entry_is_compressed(&location->entry)))
        return STORE_OK;
    convert_for_edit(session, shard_for(session, key->hash), location->ref);
    INVARIANT(find_for_write(session, key, location));
    return entry_is_compressed(&location->entry) ? STORE_NO_MEMORY : STORE_OK;
}

void write_note_edit(struct store_session *session, const struct store_key *key, ref_t ref,
                     size_t old_len)
{
    struct shard *shard = shard_for(session, key->hash);
    struct entry entry = entry_at(shard->index.pool, ref);

    shard_cancel_conversion(shard, ref);
    if (entry.value_len >= MIN_COMPRESSED)
        defer_compression(session, shard, &entry, old_len, true);
}

enum store_status store_patch(struct store_session *session, const struct store_key *key,
                              size_t offset, const void *bytes, size_t len)
{
    const struct pool *pool = &session->store->pool;
    struct entry_location location;
    struct shard *shard = shard_for(session, key->hash);
    enum store_status found = find_for_edit(session, key, &location);
    bool exists = found == STORE_OK;
    size_t old_len = exists ? location.entry.value_len : 0;

    if (found == STORE_NO_MEMORY)
        return found;
    if (offset < old_len && has_pinned_pages(session, &location) &&
        !unshare_pages(session, shard, &location))
        return STORE_NO_MEMORY;
    if (exists && offset + len <= old_len && !(location.entry.flags & ENTRY_CAS)) {
        shard_touch(shard, &location);
        session_note_write(session, key);
        sizing_note(session, ACCESS_USE, key->hash, location.ref);
    } else {
        struct store_attrs attrs =
            exists ? shard_attrs(shard, &location.entry) : (struct store_attrs){0};

        attrs.cas = 0;

        struct write_plan plan = write_plan_for(session, key, MAX(old_len, offset + len), &attrs);

        plan.keep = old_len;
        if (exists && offset + len > old_len)
            leave_room_to_grow(&plan.shape);
        if ((!exists && !ensure_free_slot(session, &plan, 0)) ||
            rewrite(session, &plan, &location) != STORE_OK)
            return STORE_NO_MEMORY;
        if (offset > old_len)
            entry_write(pool, &location.entry, old_len, offset - old_len, NULL);
    }
    entry_write(pool, &location.entry, offset, len, bytes);
    write_note_edit(session, key, location.ref, old_len);
    return STORE_OK;
}

enum store_status store_append(struct store_session *session, const struct store_key *key,
                               const void *bytes, size_t len, const struct store_attrs *attrs)
{
    struct entry_location location;
    enum store_status status = find_for_edit(session, key, &location);

    if (status != STORE_OK)
        return status;

    size_t old_len = location.entry.value_len;
    struct write_plan plan = write_plan_for(session, key, old_len + len, attrs);

    plan.keep = old_len;
    leave_room_to_grow(&plan.shape);
    if (rewrite(session, &plan, &location) != STORE_OK)
        return STORE_NO_MEMORY;
    entry_write(&session->store->pool, &location.entry, old_len, len, bytes);
    write_note_edit(session, key, location.ref, old_len);
    return STORE_OK;
}

/* A plan for a new entry with the value of `old`, in whichever form that is. */
static struct write_plan plan_to_keep(const struct store_session *session,
                                      const struct store_key *key, const struct entry *old,
                                      const struct store_attrs *attrs)
{
    struct write_plan plan = write_plan_for(session, key, old->value_len, attrs);

    plan.keep = old->value_len;
    plan.shape.flags |= old->flags & (ENTRY_COMPRESSED | ENTRY_ACTIVE);
    return plan;
}

enum store_status store_set_attrs(struct store_session *session, const struct store_key *key,
                                  const struct store_attrs *attrs)
{
    struct entry_location location;

    if (!find_for_write(session, key, &location))
        return STORE_MISSING;

    struct write_plan plan = plan_to_keep(session, key, &location.entry, attrs);
    struct conversion *conversion = &plan.shard->compression.conversion;
    bool is_converting = conversion->ref == location.ref;

    /* The value stays the same, so its conversion goes on with the new entry. */
    if (UNLIKELY(is_converting))
        conversion->ref = 0;

    enum store_status status = rewrite(session, &plan, &location);

    if (UNLIKELY(is_converting))
        conversion->ref = location.ref;
    return status;
}

void write_truncated(struct store_session *session, const struct store_key *key, size_t len)
{
    struct entry_location location;

    INVARIANT(find_for_write(session, key, &location) && len <= location.entry.value_len);

    struct store_attrs attrs = shard_attrs(shard_for(session, key->hash), &location.entry);
    struct write_plan plan = write_plan_for(session, key, len, &attrs);

    plan.keep = len;
    rewrite(session, &plan, &location);
}

/* Puts the planned entry in the slot of `old`, which neither the policy nor a watcher notices. */
static void replace_unseen(struct store_session *session, const struct write_plan *plan,
                           const struct entry_location *old, const void *rest, size_t rest_len)
{
    struct shard *shard = plan->shard;
    ref_t *slot = index_find_ref(&shard->index, shard->tables[plan->db], plan->key->hash, old->ref);
    struct old_value was = old_value_at(shard->index.pool, old);
    struct entry_location built = build(session, plan, shard, old);

    *slot = built.ref;
    if (shard->newest == old->ref)
        shard->newest = built.ref;
    release_old_value(session, shard, &was);
    entry_write(shard->index.pool, &built.entry, plan->shape.value_len - rest_len, rest_len, rest);
    count_if_compressed(shard, &built.entry);
    shard->compression.has_active |= plan->shape.flags & ENTRY_ACTIVE;
    sizing_note(session, ACCESS_RESIZE, plan->key->hash, built.ref);
}

void write_converted(struct store_session *session, struct shard *shard, ref_t ref,
                     enum entry_flag form, struct store_pages *pages, const void *rest,
                     size_t rest_len)
{
    struct entry_location old = {.ref = ref, .entry = entry_at(shard->index.pool, ref)};
    struct store_attrs attrs = shard_attrs(shard, &old.entry);
    char short_name[SHORT_KEY];

    session->op.in_use = ref;

    char *name =
        old.entry.key_len > SHORT_KEY ? store_alloc(session, old.entry.key_len) : short_name;
    struct store_key key = {name, old.entry.key_len, entry_hash(&old.entry, shard->seed)};
    struct write_plan plan = {
        .key = &key,
        .attrs = &attrs,
        .shard = shard,
        .db = entry_db(&old.entry),
        .shape = shape_for(key.len, (pages ? store_pages_bytes(*pages) : 0) + rest_len,
                           entry_db(&old.entry), &attrs, shard->deadline_base),
        .headroom = form == ENTRY_COMPRESSED ? 0 : reclaim_headroom(session->store),
        .own_pages = pages,
    };

    plan.shape.flags |= form;
    if (name && reserve_cells(session, &plan, &old)) {
        entry_read_key(shard->index.pool, &old.entry, name);
        replace_unseen(session, &plan, &old, rest, rest_len);
    }
    if (name != short_name)
        store_free(session, name);
}

static bool delete_unreported(struct store_session *session, const struct store_key *key)
{
    struct shard *shard = shard_for(session, key->hash);
    struct entry_location location;

    /* Note the delete even if the key is missing, since a larger simulated cache may have it. */
    sizing_note(session, ACCESS_DELETE, key->hash, 0);
    if (!shard_find(shard, session->db, key, &session->op, &location))
        return false;
    shard_drop(shard, &location, &session->op);
    shard->counters.deleted_keys++;
    return true;
}

bool store_delete(struct store_session *session, const struct store_key *key)
{
    bool existed = delete_unreported(session, key);

    if (existed)
        session_report(session, CHANGE_DELETED, key);
    return existed;
}

void store_put_expired(struct store_session *session, const struct store_key *key)
{
    store_delete(session, key);
    session_tell_watchers(session, key->hash);
}

/* Runs with the target database selected. `old` is the source entry, which is in use. */
static enum store_status move_entry(struct store_session *session, const struct store_key *from,
                                    unsigned from_db, struct entry_location old,
                                    const struct store_key *to)
{
    struct shard *old_shard = shard_for(session, from->hash);
    struct store_attrs attrs = shard_attrs(old_shard, &old.entry);
    struct write_plan plan = plan_to_keep(session, to, &old.entry, &attrs);

    if (!ensure_free_slot(session, &plan, 0) || !reserve_cells(session, &plan, &old))
        return STORE_NO_MEMORY;

    delete_unreported(session, to);
    session_tell_watchers(session, to->hash);
    shard_find(old_shard, from_db, from, &session->op, &old); /* its slot may have changed */
    shard_unlink(old_shard, &old, from->hash);

    struct entry_location moved = rebuild(session, &plan, old_shard, &old);

    shard_link(plan.shard, session->db, to->hash, moved.ref, attrs.deadline);
    count_if_compressed(plan.shard, &moved.entry);
    if (!entry_is_compressed(&moved.entry) && moved.entry.value_len >= MIN_COMPRESSED)
        screening_defer(session, plan.shard, moved.entry.value_len);
    sizing_note(session, ACCESS_WRITE, to->hash, moved.ref);
    return STORE_OK;
}

enum store_status store_move(struct store_session *session, const struct store_key *from,
                             unsigned db, const struct store_key *to)
{
    unsigned selected = session->selected, from_db = session->db;
    struct entry_location old;

    if (!find_for_write(session, from, &old))
        return STORE_MISSING;
    store_select(session, db);

    enum store_status status = move_entry(session, from, from_db, old, to);

    store_select(session, selected);
    if (status != STORE_OK)
        return status;
    sizing_note(session, ACCESS_DELETE, from->hash, 0);
    session_report(session, CHANGE_DELETED, from);
    if (observer_is_on(&session->store->observer))
        observer_report(&session->store->observer, CHANGE_CREATED, db, to);
    return STORE_OK;
}

enum store_status store_rename(struct store_session *session, const struct store_key *from,
                               const struct store_key *to)
{
    return store_move(session, from, session->selected, to);
}
