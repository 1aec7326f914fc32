/* Connects the store to the size forecast: reports accesses, and how much memory entries would have
 * at each size. */
#pragma once

#include "store/core/internal.h"

#define INDEX_BYTES_PER_KEY 8 /* a slot's share of its bucket, at the usual load */

/* The slow path of sizing_note(). */
void sizing_note_sampled(struct store_session *session, enum access_kind kind, uint64_t hash,
                         ref_t ref);

/* Reports an access to the forecast, if the key is sampled. `ref` is the key's entry, or 0. The
 * key's shard must be locked. */
static inline void sizing_note(struct store_session *session, enum access_kind kind, uint64_t hash,
                               ref_t ref)
{
    if (forecast_samples(&session->store->forecast, hash))
        sizing_note_sampled(session, kind, hash, ref);
}

/* The same for a read of the session's copy. */
void sizing_note_sampled_copy(struct store_session *session);

static inline void sizing_note_copy(struct store_session *session)
{
    if (forecast_samples(&session->store->forecast, session->copy.hash))
        sizing_note_sampled_copy(session);
}

/* Reports a new key that there was no memory for, and that a larger cache would hold. */
void sizing_note_refusal(struct store_session *session, uint64_t hash, const struct shape *shape,
                         msec_t deadline);

/* Updates the forecast after the store's limit has been set. Needs no lock. */
void sizing_follow_limit(struct store *store);
/* Updates the forecast's capacities from a random shard, unless that is busy. No shard may be
 * locked. */
void sizing_tick(struct store_session *session);
