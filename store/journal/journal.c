/* The list of records and its memory, and the passes over it. */
#include "store/core/internal.h"
#include "store/core/reclaim.h"

#define SMALL_RECORDS 256 /* bytes; see journal.h */

struct journal_chunk {
    struct journal_chunk *next;
    char records[];
};

void journal_begin(struct store_session *session)
{
    struct journal *journal = &session->journal;

    journal->is_on = true;
    journal->free = journal->own;
    journal->room = sizeof journal->own;
}

bool journal_fail(struct store_session *session)
{
    session->journal.has_failed = session->journal.is_on;
    return false;
}

void *journal_alloc(struct store_session *session, size_t size)
{
    void *block =
        blocks_alloc(&session->store->heap, size, NULL, 0, &session->standing, &(size_t){0});

    session_count_standing(session);
    return block;
}

void journal_free(struct store_session *session, void *block)
{
    blocks_free(&session->store->heap, block, 0, &session->op.reservation);
}

/* Only a chunk of more than a page can fail, since that is a mapping. */
static bool add_chunk(struct store_session *session, size_t bytes)
{
    struct journal *journal = &session->journal;
    struct journal_chunk *chunk = journal_alloc(session, bytes);

    if (!chunk)
        return false;
    chunk->next = journal->chunks;
    journal->chunks = chunk;
    journal->free = chunk->records;
    journal->room = bytes - sizeof *chunk;
    return true;
}

bool journal_make_room(struct store_session *session, size_t size)
{
    if (UNLIKELY(session->journal.has_failed))
        return false;
    size += SMALL_RECORDS;
    if (LIKELY(size <= session->journal.room))
        return true;

    size_t bytes = MAX(sizeof(struct journal_chunk) + size, PAGE_BYTES);

    /* A mapping has a header, and is rounded up. */
    if (!reclaim_standing(session, bytes + (bytes > PAGE_BYTES ? 2 * PAGE_BYTES : 0), 0, 0) ||
        !add_chunk(session, bytes))
        return journal_fail(session);
    return true;
}

void *journal_add(struct store_session *session, const struct journal_type *type, size_t size)
{
    struct journal *journal = &session->journal;

    size = round_up(size, alignof(struct journal_record));
    if (UNLIKELY(size > journal->room))
        INVARIANT(add_chunk(session, PAGE_BYTES) && size <= journal->room);

    struct journal_record *record = (struct journal_record *)journal->free;

    journal->free += size;
    journal->room -= size;
    *record = (struct journal_record){journal->records, type};
    return journal->records = record;
}

static void run_pass(struct store_session *session, enum journal_pass pass)
{
    for (struct journal_record *record = session->journal.records; record; record = record->next) {
        if (record->type->run[pass])
            record->type->run[pass](session, record);
    }
}

static void reverse_records(struct journal *journal)
{
    struct journal_record *reversed = NULL;

    for (struct journal_record *record = journal->records, *next; record; record = next) {
        next = record->next;
        record->next = reversed;
        reversed = record;
    }
    journal->records = reversed;
}

static void clear(struct store_session *session)
{
    struct journal *journal = &session->journal;

    for (struct journal_chunk *chunk; (chunk = journal->chunks); journal_free(session, chunk))
        journal->chunks = chunk->next;
    journal->has_failed = false;
    journal->flushed_dbs = journal->last_pattern = 0;
    journal->patterns = NULL;
    journal->records = NULL;
}

void journal_commit(struct store_session *session)
{
    INVARIANT(!session->journal.has_failed);
    session->journal.is_on = false;
    session->op.saved = NULL;
    reverse_records(&session->journal);
    run_pass(session, COMMIT_MEMORY);
    if (UNLIKELY(session->journal.patterns))
        journal_commit_patterns(session);
    run_pass(session, COMMIT_DEFERRED);
    clear(session);
}

void journal_undo(struct store_session *session)
{
    session->journal.is_on = false;
    session->op.saved = NULL;
    for (enum journal_pass pass = UNDO_NEW_ENTRIES; pass <= UNDO_OLD_ENTRIES; pass++)
        run_pass(session, pass);
    clear(session);
}
