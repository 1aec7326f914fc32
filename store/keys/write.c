/* Writing whole values, and attributes. */
#include "store/compression/encode.h"
#include "store/compression/screening.h"
#include "store/core/reclaim.h"
#include "store/keys/write_plan.h"
#include "store/shard/index_resize.h"

/* Writes a whole value. If the plan has its own pages, `value` is the part that follows them. */
static enum store_status put(struct store_session *session, const struct write_plan *plan,
                             const void *value, bool has_slot)
{
    const struct pool *pool = &session->store->pool;
    size_t paged = plan->own_pages ? store_pages_bytes(*plan->own_pages) : 0;
    struct entry_location location;
    struct old_value old;

    if (!write_find(session, plan->key, &location) && !has_slot &&
        !write_ensure_slot(session, plan, 0))
        return STORE_NO_MEMORY;
    write_describe_old(pool, &location, &old);
    if (write_replace(session, plan, &location) != STORE_OK)
        return STORE_NO_MEMORY;
    write_release_old(session, plan->shard, &old);
    entry_write(pool, &location.entry, paged, plan->shape.value_len - paged, value);
    write_count_compressed(plan->shard, &location.entry);
    if (plan->is_untried) {
        bool is_edit = old.len && plan->attrs->type == STORE_HASH;

        write_defer_compression(session, plan->shard, &location.entry,
                                is_edit && !old.header.len ? old.len : 0, is_edit);
    }
    return STORE_OK;
}

/* True if the planned value, whose first `known` bytes are given, is worth compressing. */
static bool is_promising(struct store_session *session, const struct write_plan *plan,
                         const void *value, size_t known)
{
    return may_be_compressed(known, plan->attrs->type, plan->attrs->has_extent) &&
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
                                         const void *value, size_t len)
{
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

    return put_or_compress(session, &plan, value, len);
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
    return put_or_compress(session, &plan, value, len);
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
        if (!write_ensure_slot(session, &plan, count / store->shard_count + 1))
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

enum store_status store_set_attrs(struct store_session *session, const struct store_key *key,
                                  const struct store_attrs *attrs)
{
    struct entry_location location;

    if (!write_find(session, key, &location))
        return STORE_MISSING;

    struct write_plan plan = write_plan_to_keep(session, key, &location.entry, attrs);
    struct conversion *conversion = &plan.shard->compression.conversion;
    bool is_converting = conversion->ref == location.ref;

    /* The value stays the same, so its conversion goes on with the new entry. */
    if (UNLIKELY(is_converting))
        conversion->ref = 0;

    enum store_status status = write_replace(session, &plan, &location);

    if (UNLIKELY(is_converting))
        conversion->ref = location.ref;
    return status;
}
