/* Writing whole values, and attributes. */
#include "store/compression.h"
#include "store/compression/encode.h"
#include "store/compression/hot_values.h"
#include "store/compression/postponed.h"
#include "store/compression/screening.h"
#include "store/keys/edit.h"
#include "store/keys/write_plan.h"

/* Writes a whole value. If the plan has its own pages, `value` is the part that follows them. */
static enum store_status put(struct store_session *session, struct write_plan *plan,
                             const void *value)
{
    struct entry_location location;
    bool exists = write_find(session, plan->key, &location);
    bool is_edit = exists && (plan->attrs->type == STORE_HASH ||
                              (UNLIKELY(location.entry.flags & ENTRY_ACTIVE) &&
                               hot_values_is_plain(session, plan->key->hash)));
    size_t old_len =
        is_edit && !entry_is_compressed(&location.entry) ? location.entry.value_len : 0;

    plan->value = value;
    if (!write_replace(session, plan, &location))
        return STORE_NO_MEMORY;
    if (plan->is_untried && !is_edit && UNLIKELY(policy_has_window(&plan->shard->policy)))
        postponed_note_window_write(session, plan->shard, exists ? &location : NULL);
    else if (plan->is_untried)
        write_defer_compression(session, plan->shard, &location.entry, old_len, is_edit);
    session_report(session, exists ? CHANGE_WRITTEN : CHANGE_CREATED, plan->key);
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

/* Compresses a value of one block as it is written, unless it is often read or may wait. */
OUT_OF_LINE static enum store_status put_compressed(struct store_session *session,
                                                    const struct store_key *key, const void *value,
                                                    size_t len, const struct store_attrs *attrs,
                                                    size_t floor)
{
    bool is_string = attrs->type == STORE_STRING;
    bool is_hot = is_string && hot_values_is_plain(session, key->hash);
    bool is_postponed = is_string && !is_hot && postponed_has_room(session);
    size_t stored = is_hot || is_postponed ? 0 : encode_value(session, key->hash, value, len);
    struct write_plan plan = write_plan_for(session, key, stored ? stored : len, attrs);

    plan.floor = floor;
    plan.is_untried = is_hot;
    plan.shape.flags |= stored ? ENTRY_COMPRESSED : 0;
    session->compression.written += stored;

    enum store_status status = put(session, &plan, stored ? session->encoded : value);

    if (is_postponed)
        postponed_add(session, key);
    return status;
}

static enum store_status put_or_compress(struct store_session *session, struct write_plan *plan,
                                         const void *value, size_t len)
{
    plan->is_untried = is_promising(session, plan, value, len);
    if (plan->is_untried && UNLIKELY(compression_is_needed(session)) && len <= BLOCK_BYTES &&
        compressor_is_started(&session->store->compressor) &&
        !policy_has_window(&plan->shard->policy))
        return put_compressed(session, plan->key, value, len, plan->attrs, plan->floor);
    return put(session, plan, value);
}

void store_prepare_put(struct store_session *session, uint64_t key_hash, const void *value,
                       size_t len)
{
    if (UNLIKELY(compression_is_needed(session)) && len >= MIN_COMPRESSED && len <= BLOCK_BYTES &&
        !session->is_suspended && !window_is_open(session->store) &&
        screening_may_pass(&session->store->shards[shard_number(session->store, key_hash)], value,
                           len) &&
        !postponed_has_room(session) && !hot_values_is_plain(session, key_hash))
        encode_ahead(session, value, len);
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
    return put(session, &plan, value);
}

enum store_status store_put_compressed(struct store_session *session, const struct store_key *key,
                                       const void *bytes, size_t len,
                                       const struct store_attrs *attrs)
{
    struct write_plan plan = write_plan_for(session, key, len, attrs);

    plan.shape.flags |= ENTRY_COMPRESSED;
    return put(session, &plan, bytes);
}

enum store_status edit_put_back(struct store_session *session, const struct store_key *key,
                                const void *value, size_t len, const struct store_attrs *attrs)
{
    struct write_plan plan = write_plan_for(session, key, len, attrs);

    plan.floor = 0;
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
    return put(session, &plan, rest);
}

/* Gives the entry at `*location`, which is in use, other attributes. */
static bool replace_attrs(struct store_session *session, const struct store_key *key,
                          const struct store_attrs *attrs, struct entry_location *location)
{
    struct write_plan plan = write_plan_to_keep(session, key, &location->entry, attrs);
    struct conversion *conversion = &plan.shard->compression.conversion;
    bool is_converting = conversion->ref == location->ref;

    /* The value stays the same, so its conversion goes on with the new entry. */
    if (UNLIKELY(is_converting))
        conversion->ref = 0;

    bool is_replaced = write_replace(session, &plan, location);

    if (UNLIKELY(is_converting))
        conversion->ref = location->ref;
    return is_replaced;
}

enum store_status store_set_attrs(struct store_session *session, const struct store_key *key,
                                  const struct store_attrs *attrs)
{
    struct entry_location location;

    if (!write_find(session, key, &location))
        return STORE_MISSING;
    if (!replace_attrs(session, key, attrs, &location))
        return STORE_NO_MEMORY;
    session_report(session, CHANGE_ATTRIBUTES, key);
    return STORE_OK;
}

enum store_status store_set_cas(struct store_session *session, const struct store_key *key,
                                uint64_t cas)
{
    struct entry_location location;

    if (!write_find(session, key, &location))
        return STORE_MISSING;

    struct store_attrs attrs = shard_attrs(shard_for(session, key->hash), &location.entry);

    attrs.cas = cas;
    return replace_attrs(session, key, &attrs, &location) ? STORE_OK : STORE_NO_MEMORY;
}

bool edit_set_attrs(struct store_session *session, const struct store_key *key,
                    const struct store_attrs *attrs, ref_t *ref)
{
    struct entry_location location;

    INVARIANT(write_find(session, key, &location));
    if (!replace_attrs(session, key, attrs, &location))
        return false;
    *ref = session->op.in_use = location.ref;
    return true;
}

void edit_set_fields(struct store_session *session, const struct store_key *key,
                     struct field_deadlines fields)
{
    struct entry_location location;

    INVARIANT(write_find(session, key, &location));
    entry_set_fields(&location.entry, fields);
    shard_expect_fields(shard_for(session, key->hash), location.slot, fields);
}

struct saved_key *edit_take_over(struct store_session *session, const struct store_key *key,
                                 ref_t *ref)
{
    struct entry_location location;

    INVARIANT(write_find(session, key, &location));

    struct store_attrs attrs = shard_attrs(shard_for(session, key->hash), &location.entry);
    struct saved_key *saved = journal_save_key(session, key);

    if (!saved || (!saved->is_replaced && !replace_attrs(session, key, &attrs, &location)))
        return NULL;
    *ref = session->op.in_use = location.ref;
    return saved;
}
