/* The store's side of store/pause.h: pausing a claim, and the memory that is set aside for it. */
#pragma once

#include "store/core/internal.h"

/* For a claim of a write to `home`, or of any other kind if that is NULL; see store_patience_fn. */
int64_t pause_patience(const struct store_session *session, const struct shard *home);
/* Pauses the claim, until `busy` is unlocked if that is not NULL, and sets the reservation aside.
 * Returns false. */
bool pause_claim(struct store_session *session, size_t bytes, struct shard *busy);

/* Tops the reservation up to `bytes`, which it is short of, if enough is set aside for that. */
bool set_aside_top_up(struct store_session *session, size_t bytes);
/* Returns false if nothing is set aside. */
bool set_aside_take_all(struct store_session *session);
/* Takes what was set aside for a claim that has not come back. */
void set_aside_age(struct store_session *session);

/* A packed hash needs a new cell before it can give up its expired fields, and a full store has no
 * page for that. So a sweep borrows what is set aside, and the session then repays that from the
 * first memory that it frees. A sweep that finds nothing to borrow makes the debt all the same. */
void set_aside_borrow(struct store_session *session, size_t max);
void set_aside_repay(struct store_session *session);
