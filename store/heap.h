/* Memory for everything that is not a key, inside the store's limit: allocating may evict.
 *
 * malloc cannot serve here, since it keeps freed memory resident and does not say how much. Blocks
 * are aligned to 16 bytes, and any session of the store may free them. These functions may be
 * called with or without shards locked. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct store;
struct store_session;

/* Both return NULL if not enough can be evicted. A failed store_realloc() leaves `block` valid. */
void *store_alloc(struct store_session *session, size_t size);
void *store_realloc(struct store_session *session, void *block, size_t size);
void store_free(struct store_session *session, void *block);
/* The memory that a block takes, which is at least the size that was asked for. 0 for NULL. */
size_t store_block_size(const struct store_session *session, const void *block);

/* Charges `bytes` that are resident elsewhere, such as a library's code, with a block that is not.
 * `*charge` is NULL, or an earlier charge to resize. Returns false if there is no memory. */
bool store_charge(struct store_session *session, void **charge, size_t bytes);
void store_uncharge(struct store_session *session, void *charge);

/* For code that has no session. */
void store_free_shared(struct store *store, void *block);

/* The standing reservation is memory that a session holds between requests, for code that must not
 * evict: because it holds locks of its own, or runs inside the store. No other thread can take it.
 * It starts with a target of 0. */

void store_set_standing(struct store_session *session, size_t target);
/* Evicts until the reservation has `extra` more than its target, if it has less than `extra` and
 * half of that. Returns false if it remains so short. */
bool store_fill_standing(struct store_session *session, size_t extra);
/* True if the reservation is short, and could not be filled now. */
bool store_standing_is_short(const struct store_session *session);
/* Allocates from all but `leave` bytes of the reservation, or from free memory. Never evicts. */
void *store_alloc_standing(struct store_session *session, size_t size, size_t leave);

/* Gives back the session's cached blocks, and what it has reserved beyond its target. */
void store_trim(struct store_session *session);
/* The same, but a busy session keeps its blocks for up to a second. Call it now and then, between
 * operations. */
void store_trim_if_due(struct store_session *session);

/* Roughly how large the heap can grow: most of the limit if any key can be evicted, and otherwise
 * what the keys leave free. Needs no lock. */
size_t store_heap_capacity(const struct store *store);
