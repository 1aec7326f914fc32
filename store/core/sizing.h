/* Tells the size forecast what the store does, and how much of its memory entries can have. */
#pragma once

#include "store/core/internal.h"

#define INDEX_BYTES_PER_KEY 8 /* a slot's share of its bucket, at the usual load */

void sizing_note_sampled(struct store_session *session, enum access_kind kind, uint64_t hash,
                         ref_t ref);

/* `ref` is the key's entry, or 0. Its shard must be locked. */
static inline void sizing_note(struct store_session *session, enum access_kind kind, uint64_t hash,
                               ref_t ref)
{
    if (forecast_samples(&session->store->forecast, hash))
        sizing_note_sampled(session, kind, hash, ref);
}

void sizing_follow_limit(struct store *store);
/* No shard may be locked. */
void sizing_tick(struct store_session *session);
