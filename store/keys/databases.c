/* Changes to whole databases. */
#include "store/keys/databases.h"

#include "store/compression/dictionaries.h"
#include "store/core/floor.h"
#include "store/shard/garbage.h"

static bool is_empty(const struct store_session *session)
{
    for (size_t number = 0; number < session->store->shard_count; number++) {
        const struct shard *shard = held_shard(session, number);

        for (size_t db = 0; db < STORE_DATABASES; db++) {
            if (shard->hidden[db] || (shard->tables[db] && shard->tables[db]->keys))
                return false;
        }
    }
    return true;
}

void session_finish_flush(struct store_session *session, unsigned db)
{
    if (forecast_is_on(&session->store->forecast))
        forecast_flush(&session->store->forecast, db);
    if (is_empty(session)) {
        atomic_store(&session->store->largest_value, 0);
        floor_update(session->store);
        dictionaries_flush(session);
    }
}

static void flush_selected(struct store_session *session)
{
    session->op.in_use = 0;
    if (session->journal.is_on) {
        journal_flush(session);
        return;
    }
    for (size_t number = 0; number < session->store->shard_count; number++)
        shard_flush(held_shard(session, number), session->db, &session->op);
    session_finish_flush(session, session->db);
}

void store_flush(struct store_session *session)
{
    flush_selected(session);
    session_report_change(session, &(struct store_change){.kind = CHANGE_FLUSHED});
}

void store_flush_all(struct store_session *session)
{
    unsigned selected = session->selected;

    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        store_select(session, db);
        flush_selected(session);
    }
    store_select(session, selected);
    session_report_change(session, &(struct store_change){.kind = CHANGE_FLUSHED_ALL});
}

void session_swap_tables(struct store_session *session, unsigned a, unsigned b, int count)
{
    struct store *store = session->store;

    if (a == b)
        return;
    store->tables_of[a] = atomic_exchange(&store->tables_of[b], store->tables_of[a]);
    store->swaps[a] += (uint32_t)count;
    store->swaps[b] += (uint32_t)count;
    session_find_tables(session);
}

void store_swap(struct store_session *session, unsigned a, unsigned b)
{
    INVARIANT(session_holds_all(session));
    if (session->journal.is_on && !journal_note_swap(session, a, b))
        return;
    session_swap_tables(session, a, b, 1);
    session_report_change(session, &(struct store_change){CHANGE_SWAPPED, .swapped = {a, b}});
}
