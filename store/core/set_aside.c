#include "store/core/set_aside.h"

#include "store/core/floor.h"
#include "store/core/lock.h"
#include "store/core/reclaim.h"

#define SET_ASIDE_MSEC 200

void store_set_patience(struct store_session *session, store_patience_fn *patience, void *context)
{
    session->patience = patience;
    session->patience_context = context;
}

void store_let_any_claim_pause(struct store_session *session, bool may_pause)
{
    session->any_claim_may_pause = may_pause;
}

enum store_pause store_take_pause(struct store_session *session)
{
    enum store_pause pause = session->pause;

    session->pause = STORE_NOT_PAUSED;
    return pause;
}

size_t store_paused_bytes(const struct store_session *session)
{
    return session->paused_bytes;
}

bool store_resume_claim(struct store_session *session, size_t bytes)
{
    return reclaim_or_pause(session, bytes, floor_for_keys(session));
}

int64_t pause_patience(const struct store_session *session, const struct shard *home)
{
    return session->patience && (home || session->any_claim_may_pause)
               ? session->patience(session->patience_context)
               : STORE_NEVER_PAUSE;
}

static void give(struct store_session *session, size_t bytes)
{
    atomic_store(&session->store->set_aside_at, session->op.now);
    atomic_fetch_add(&session->store->set_aside, bytes);
    session->op.reservation.bytes -= bytes;
}

bool pause_claim(struct store_session *session, size_t bytes, struct shard *busy)
{
    session->paused_bytes = bytes;
    give(session, session->op.reservation.bytes);
    session->pause = busy ? STORE_PAUSED_FOR_SHARD : STORE_PAUSED;
    if (busy)
        session_await_shard(session, busy);
    return false;
}

/* Takes exactly `bytes`, or nothing. */
static bool take(struct store_session *session, size_t bytes)
{
    size_t there = atomic_load(&session->store->set_aside);

    do {
        if (!bytes || bytes > there)
            return false;
    } while (!atomic_compare_exchange_weak(&session->store->set_aside, &there, there - bytes));
    session->op.reservation.bytes += bytes;
    return true;
}

bool set_aside_top_up(struct store_session *session, size_t bytes)
{
    return take(session, bytes - session->op.reservation.bytes);
}

bool set_aside_take_all(struct store_session *session)
{
    _Atomic size_t *set_aside = &session->store->set_aside;
    size_t bytes = atomic_load(set_aside) ? atomic_exchange(set_aside, 0) : 0;

    session->op.reservation.bytes += bytes;
    return bytes;
}

void set_aside_borrow(struct store_session *session, size_t max)
{
    size_t bytes = MIN(max, atomic_load(&session->store->set_aside));

    if (take(session, bytes))
        session->owed_bytes += bytes;
}

OUT_OF_LINE void set_aside_repay(struct store_session *session)
{
    size_t bytes = MIN(session->owed_bytes, session->op.reservation.bytes);

    give(session, bytes);
    session->owed_bytes -= bytes;
}

void set_aside_age(struct store_session *session)
{
    if (session->op.now - atomic_load(&session->store->set_aside_at) > SET_ASIDE_MSEC)
        set_aside_take_all(session);
}
