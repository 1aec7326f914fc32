/* Changes to whole databases. */
#include "store/compression/dictionaries.h"
#include "store/core/internal.h"
#include "store/shard/garbage.h"

void store_flush(struct store_session *session)
{
    uint64_t keys_left = 0;

    session->op.in_use = 0;
    for (size_t number = 0; number < session->store->shard_count; number++) {
        struct shard *shard = held_shard(session, number);

        shard_flush(shard, session->db, &session->op);
        for (size_t db = 0; db < STORE_DATABASES; db++)
            keys_left += shard->tables[db] ? shard->tables[db]->keys : 0;
    }
    if (forecast_is_on(&session->store->forecast))
        forecast_flush(&session->store->forecast, session->db);
    if (!keys_left) {
        atomic_store(&session->store->largest_value, 0);
        dictionaries_flush(session);
    }
    session_report(session, CHANGE_FLUSHED, NULL);
}

void store_swap(struct store_session *session, unsigned a, unsigned b)
{
    struct store *store = session->store;

    for (size_t number = 0; number < store->shard_count; number++)
        INVARIANT(session_holds(session, number));
    store->tables_of[a] = atomic_exchange(&store->tables_of[b], store->tables_of[a]);
    store->swaps[a] += a != b;
    store->swaps[b] += a != b;
    session_find_tables(session);
    session_report(session, CHANGE_SWAPPED, NULL);
}
