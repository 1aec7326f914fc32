/* The records of changes to many keys at once: a pattern, a flush and a swap.
 *
 * A sweep cannot be undone, so a pattern's begins only at the commit. Until then, each key that the
 * operation looks up is matched, and deleted like any other. */
#include "store/core/internal.h"
#include "store/heap.h"
#include "store/keys/databases.h"
#include "store/keys/write_plan.h"
#include "store/shard/garbage.h"
#include "store/shard/pattern_sweep.h"

/* Patterns. */

struct pattern_record {
    struct journal_record record;
    struct pattern_record *older;
    struct pattern *pattern; /* NULL if a later pattern or a flush has made it needless */
    unsigned db;
    uint32_t number; /* from 1 */
};

static void drop_pattern(struct store_session *session, struct journal_record *record)
{
    struct pattern_record *pending = (struct pattern_record *)record;

    if (pending->pattern)
        store_free(session, pending->pattern);
    pending->pattern = NULL;
}

static const struct journal_type pattern_record = {{[UNDO_PAGES] = drop_pattern}};

/* Drops the selected database's patterns with the text of `like`, or all if that is NULL. */
static void drop_patterns(struct store_session *session, const struct pattern *like)
{
    for (struct pattern_record **link = &session->journal.patterns; *link;) {
        struct pattern_record *pending = *link;

        if (pending->db == session->db && (!like || pattern_equals(pending->pattern, like))) {
            drop_pattern(session, &pending->record);
            *link = pending->older;
        } else {
            link = &pending->older;
        }
    }
}

size_t journal_count_patterns(const struct store_session *session, const char *text, size_t len)
{
    size_t count = 0;

    for (const struct pattern_record *at = session->journal.patterns; at; at = at->older)
        count += at->db == session->db && !pattern_has_text(at->pattern, text, len);
    return count;
}

bool journal_add_pattern(struct store_session *session, struct pattern *pattern)
{
    struct journal *journal = &session->journal;

    if (!journal_make_room(session, sizeof(struct pattern_record)))
        return false;
    drop_patterns(session, pattern);

    struct pattern_record *added = journal_add(session, &pattern_record, sizeof *added);

    *added = (struct pattern_record){added->record, journal->patterns, pattern, session->db,
                                     ++journal->last_pattern};
    journal->patterns = added;
    return true;
}

/* The number of the newest pattern that matches a key of `db`, or 0. */
static uint32_t newest_match(const struct journal *journal, unsigned db,
                             const struct store_key *key)
{
    for (const struct pattern_record *at = journal->patterns; at; at = at->older) {
        if (at->db == db && pattern_matches(at->pattern, key))
            return at->number;
    }
    return 0;
}

RARE void journal_apply_patterns(struct store_session *session, const struct store_key *key)
{
    const struct saved_key *saved = journal_find_key(session, key, session->db);
    struct entry_location location;

    if (newest_match(&session->journal, session->db, key) > (saved ? saved->last_pattern : 0) &&
        shard_find(shard_for(session, key->hash), session->db, key, &session->op, &location))
        write_delete(session, key, &location);
}

static bool ignore_item(void *context, const struct store_item *item)
{
    (void)context, (void)item;
    return true;
}

/* The scan looks each key up, which deletes those that a pattern matches. */
void journal_finish_patterns(struct store_session *session)
{
    store_scan(session, 0, SIZE_MAX, ignore_item, NULL);
    drop_patterns(session, NULL);
}

/* True if the key was written after every pattern that matches it, so that they must keep it. */
static bool outlives_patterns(const struct journal *journal, const struct saved_key *saved)
{
    struct store_key key = saved_key_name(saved);
    uint32_t newest = newest_match(journal, saved->db, &key);

    return newest && newest <= saved->last_pattern &&
           saved->is_after_flush == ((journal->flushed_dbs & BIT(saved->db)) != 0);
}

/* The keys to be kept leave the index while the sweeps start. Looking each up then sweeps its
 * range, as before any later write. */
RARE void journal_commit_patterns(struct store_session *session)
{
    struct journal *journal = &session->journal;
    struct entry_location location;

    for (struct journal_record *record = journal->records; record; record = record->next) {
        struct saved_key *saved = journal_key_of(record);

        if (!saved || !outlives_patterns(journal, saved))
            continue;

        struct store_key key = saved_key_name(saved);
        struct shard *shard = shard_for(session, key.hash);

        if (shard_find(shard, saved->db, &key, &session->op, &location)) {
            shard_unlink(shard, &location, key.hash);
            saved->old.ref = location.ref;
        }
    }
    for (; journal->patterns; journal->patterns = journal->patterns->older) {
        for (unsigned number = 0; number < session->store->shard_count; number++)
            shard_add_pattern(held_shard(session, number), journal->patterns->db,
                              journal->patterns->pattern, number);
    }
    for (struct journal_record *record = journal->records; record; record = record->next) {
        const struct saved_key *saved = journal_key_of(record);

        if (!saved || !saved->old.ref)
            continue;

        struct store_key key = saved_key_name(saved);

        shard_find(shard_for(session, key.hash), saved->db, &key, &session->op, &location);
        journal_link_entry(session, saved);
    }
}

/* Flushes and swaps. */

struct db_record {
    struct journal_record record;
    unsigned db, other_db; /* only a swap has another */
};

static bool add_db_record(struct store_session *session, const struct journal_type *type,
                          unsigned db, unsigned other_db)
{
    if (!journal_make_room(session, sizeof(struct db_record)))
        return false;

    struct db_record *added = journal_add(session, type, sizeof *added);

    *added = (struct db_record){added->record, db, other_db};
    return true;
}

static void restore_tables(struct store_session *session, struct journal_record *record)
{
    for (size_t number = 0; number < session->store->shard_count; number++)
        shard_restore_table(held_shard(session, number), ((struct db_record *)record)->db,
                            &session->op);
}

static void flush_hidden(struct store_session *session, struct journal_record *record)
{
    unsigned db = ((struct db_record *)record)->db;

    for (size_t number = 0; number < session->store->shard_count; number++)
        shard_flush_hidden(held_shard(session, number), db, &session->op);
    session_finish_flush(session, db);
}

static const struct journal_type flush_record = {{
    [UNDO_NEW_ENTRIES] = restore_tables,
    [COMMIT_MEMORY] = flush_hidden,
}};

/* Every key that has come since the first flush has a record. */
static bool flush_again(struct store_session *session)
{
    struct entry_location location;

    for (struct journal_record *record = session->journal.records; record; record = record->next) {
        const struct saved_key *saved = journal_key_of(record);

        if (!saved || saved->db != session->db || !saved->is_after_flush)
            continue;

        struct store_key key = saved_key_name(saved);

        if (session_find(session, &key, &location) && !write_delete(session, &key, &location))
            return false;
    }
    return true;
}

bool journal_flush(struct store_session *session)
{
    struct journal *journal = &session->journal;

    drop_patterns(session, NULL);
    if (journal->flushed_dbs & BIT(session->db))
        return flush_again(session);
    if (!add_db_record(session, &flush_record, session->db, 0))
        return false;
    journal->flushed_dbs |= (unsigned)BIT(session->db);
    for (size_t number = 0; number < session->store->shard_count; number++)
        shard_hide_table(held_shard(session, number), session->db);
    return true;
}

static void swap_back(struct store_session *session, struct journal_record *record)
{
    const struct db_record *swap = (struct db_record *)record;

    session_swap_tables(session, swap->db, swap->other_db, -1);
}

static const struct journal_type swap_record = {{[UNDO_PAGES] = swap_back}};

bool journal_note_swap(struct store_session *session, unsigned a, unsigned b)
{
    return add_db_record(session, &swap_record, a, b);
}
