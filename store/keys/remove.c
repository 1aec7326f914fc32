/* Deleting, renaming and moving keys. */
#include "store/compression/screening.h"
#include "store/core/sizing.h"
#include "store/keys/write_plan.h"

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

/* Runs with the target database selected. `location` is the source entry, which is in use. */
static enum store_status move_entry(struct store_session *session, const struct store_key *from,
                                    unsigned from_db, struct entry_location location,
                                    const struct store_key *to)
{
    struct shard *old_shard = shard_for(session, from->hash);
    struct store_attrs attrs = shard_attrs(old_shard, &location.entry);
    struct write_plan plan = write_plan_to_keep(session, to, &location.entry, &attrs);

    if (!write_ensure_slot(session, &plan, 0) || !write_reserve(session, &plan, &location))
        return STORE_NO_MEMORY;

    delete_unreported(session, to);
    session_tell_watchers(session, to->hash);
    shard_find(old_shard, from_db, from, &session->op, &location); /* its slot may have changed */
    shard_unlink(old_shard, &location, from->hash);
    write_rebuild(session, &plan, old_shard, &location);
    shard_link(plan.shard, session->db, to->hash, location.ref, attrs.deadline);
    write_count_compressed(plan.shard, &location.entry);
    if (!entry_is_compressed(&location.entry) && location.entry.value_len >= MIN_COMPRESSED)
        screening_defer(session, plan.shard, location.entry.value_len);
    sizing_note(session, ACCESS_WRITE, to->hash, location.ref);
    return STORE_OK;
}

enum store_status store_move(struct store_session *session, const struct store_key *from,
                             unsigned db, const struct store_key *to)
{
    unsigned selected = session->selected, from_db = session->db;
    struct entry_location old;

    if (!write_find(session, from, &old))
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
