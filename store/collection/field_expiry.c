#include "store/collection/field_expiry.h"

#include "store/collection.h"
#include "store/collection/packed.h"
#include "store/collection/tree_collection.h"
#include "store/keys/edit.h"
#include "store/keys/write_plan.h"
#include "store/shard/work.h"

#define WORK_PER_FIELD 128 /* of a large hash */
#define WORK_PER_HASH 256
#define FIELDS_PER_COMMAND 2048

/* Call it after counting the field out of `hash->expired`. */
static void report(const struct collection *hash, const struct element *field)
{
    const struct store_session *session = hash->session;
    const struct observer *observer = &session->store->observer;
    struct shard *shard = shard_for(session, hash->key.hash);

    shard->counters.expired_subkeys++;
    if (!hash->expired)
        watch_tree_note_write(&shard->watched, hash->key.hash, session->selected);
    if (observer_is_on(observer))
        observer_report(observer,
                        &(struct store_change){CHANGE_FIELD_EXPIRED, session->selected, hash->key,
                                               .session = hash->session, .table = session->db,
                                               .field = &field->key, .has_more = hash->expired});
}

static size_t expire_in_tree(struct collection *hash, ref_t ref, size_t max)
{
    tree_collection_open(hash, ref);

    size_t count = MIN(max, tree_collection_count_expired(hash, hash->session->op.now));

    for (hash->expired = count; hash->expired;) {
        struct lookup field = tree_collection_first_due(hash);

        hash->expired--;
        report(hash, &field.element);
        INVARIANT(tree_collection_remove(hash, &field));
        hash->count--;
        hash->bytes -= element_bytes(hash->kind, &field.element);
    }
    hash->is_changed = true;
    collection_commit(hash);
    return WORK_PER_HASH + count * WORK_PER_FIELD;
}

static bool append_field(void *context, const struct element *field)
{
    struct collection *copy = context;

    if (!packed_reserve(copy, field))
        return false;
    packed_splice(copy, packed_seek(copy, copy->count), 0, field);
    copy->count++;
    return true;
}

static bool report_if_expired(void *context, const struct element *field)
{
    struct collection *hash = context;

    if (has_passed(field->deadline, hash->session->op.now)) {
        hash->expired--;
        report(hash, field);
    }
    return hash->expired;
}

/* A plain hash is not screened for compression, whose buffers an interrupted write may be using. */
static bool store_copy(struct collection *copy, bool was_compressed)
{
    struct store_session *session = copy->session;
    struct entry_location location;

    packed_seal(copy);
    if (was_compressed)
        return edit_put_back(session, &copy->key, copy->packed.data, copy->packed.size,
                             &copy->attrs) == STORE_OK;

    struct write_plan plan = write_plan_for(session, &copy->key, copy->packed.size, &copy->attrs);

    plan.floor = 0;
    plan.value = copy->packed.data;
    return write_find(session, &copy->key, &location) && write_replace(session, &plan, &location);
}

/* The fields that are left go to a second handle, since the others can be reported only after
 * that has been stored. */
OUT_OF_LINE static size_t expire_in_packed(struct collection *hash, const struct store_item *item)
{
    struct collection copy;
    bool is_done = false;

    hash->ref = item->ref;
    if (!packed_open(hash, item) || !packed_copy_payload(hash))
        return 0;
    collection_start(&copy, hash->session, &hash->key, STORE_HASH, COLLECTION_UNLIMITED);
    copy.attrs = hash->attrs;
    collection_each(hash, 0, collection_count(hash), append_field, &copy);
    if (copy.count == collection_count(hash))
        is_done = copy.count ? store_copy(&copy, item->is_compressed)
                             : store_delete(hash->session, &hash->key);
    if (is_done && hash->expired)
        packed_each(hash, 0, hash->count, report_if_expired, hash);
    collection_close(&copy);
    return is_done ? WORK_PER_HASH + item->size : 0;
}

/* Runs outside any undoable operation, and never pauses. Returns its work, or 0 if there was no
 * memory. */
static size_t expire_at(struct store_session *session, const struct store_key *key,
                        const struct entry_location *location, size_t max, enum expiring how)
{
    store_patience_fn *patience = session->patience;
    bool is_undoable = session->journal.is_on, has_failed = session->journal.has_failed;
    struct store_item item;
    struct collection hash;

    session->expiring = how;
    session->patience = NULL;
    session->journal.is_on = session->journal.has_failed = false;
    session_use_entry(session, shard_for(session, key->hash), location, &item);
    collection_start(&hash, session, key, STORE_HASH, COLLECTION_UNLIMITED);
    hash.attrs = item.attrs;

    size_t work = item.attrs.has_extent ? expire_in_tree(&hash, item.ref, max)
                                        : expire_in_packed(&hash, &item);

    collection_close(&hash);
    session->expiring = NOT_EXPIRING;
    session->patience = patience;
    session->journal.is_on = is_undoable;
    session->journal.has_failed = has_failed;
    return work;
}

RARE bool fields_expire(struct store_session *session, const struct store_key *key, size_t max)
{
    struct entry_location location;
    msec_t now = shard_horizon(session->store->shards, session->op.now);

    if (!session_find(session, key, &location) ||
        !has_passed(entry_fields(&location.entry).first, now) ||
        (session->journal.is_on && journal_find_key(session, key, session->db)))
        return false;
    expire_at(session, key, &location, max,
              entry_is_compressed(&location.entry) ? EXPIRING_AND_EVICTING
                                                   : EXPIRING_IN_FREE_MEMORY);
    return session_find(session, key, &location) && entry_has_extent(&location.entry) &&
           has_passed(entry_fields(&location.entry).first, now);
}

bool store_expire_fields(struct store_session *session, const struct store_key *key)
{
    return fields_expire(session, key, FIELDS_PER_COMMAND);
}

/* Like expire_at(), for a session that may be using another key, in another database. The shard may
 * be one that it has locked out of order, and so does not list as held. */
static size_t expire_other(struct store_session *session, const struct shard *shard,
                           const struct entry_location *location, enum expiring how)
{
    char name[STORE_MAX_KEY];
    struct store_key key = {name, location->entry.key_len,
                            entry_hash(&location->entry, shard->seed)};
    struct shard_set held = session->held;
    unsigned selected = session->selected, db = session->db;
    ref_t in_use = session->op.in_use;

    entry_read_key(shard->index.pool, &location->entry, name);
    shard_set_add(&session->held, shard_number(session->store, key.hash));
    session->db = entry_db(&location->entry);
    session->selected = observer_db_of(shard->observer, session->db);

    size_t work = expire_at(session, &key, location, SLICE_WORK / WORK_PER_FIELD, how);

    session->held = held;
    session->selected = selected;
    session->db = db;
    session->op.in_use = in_use;
    return work;
}

/* True if the session may have the hash open, be about to flush it, or be loading it. */
static bool is_in_use(const struct store_session *session, const struct shard *shard,
                      const struct entry_location *location)
{
    return location->ref == session->op.in_use || session->journal.patterns ||
           session->journal.flushed_dbs || session->is_loading ||
           key_set_has(&session->op.kept, entry_hash(&location->entry, shard->seed));
}

/* False if the hash has been evicted to make room for an earlier one. */
static bool locate(const struct shard *shard, slot_t slot, struct entry_location *location)
{
    if (!slot_bucket(&shard->index, slot)->tags[slot % BUCKET_SLOTS])
        return false;
    *location = shard_location(shard, slot);
    return true;
}

/* A hash that still has expired fields is made due again at once. That excepts one which is in use,
 * or for which even evicting found no memory: the sweep would find nothing else. */
struct fields_collected fields_collect(struct store_session *session, struct shard *shard,
                                       const struct due_hashes *due, enum expiring how)
{
    struct fields_collected result = {0};
    struct entry_location location;

    for (const slot_t *slot = due->slots; slot < due->slots + due->count; slot++) {
        if (!locate(shard, *slot, &location) || is_in_use(session, shard, &location))
            continue;
        if (result.work < SLICE_WORK) {
            bool may_try = session->expiring == NOT_EXPIRING &&
                           (how == EXPIRING_AND_EVICTING || !entry_is_compressed(&location.entry));
            size_t work = may_try ? expire_other(session, shard, &location, how) : 0;

            result.work += work;
            result.lacks_memory |= may_try && !work;
            result.has_skipped |= !may_try;
            if (!work && how == EXPIRING_AND_EVICTING)
                continue;
        }
        if (locate(shard, *slot, &location))
            shard_expect_fields(shard, *slot, entry_fields(&location.entry));
    }
    return result;
}
