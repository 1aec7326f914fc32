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

/* Charges `bytes` that are resident elsewhere, such as a library's code, with a block that is not.
 * `*charge` is NULL, or an earlier charge to resize. Returns false if there is no memory. */
bool store_charge(struct store_session *session, void **charge, size_t bytes);
void store_uncharge(struct store_session *session, void *charge);

/* The spare is memory set aside for code that must not evict, because it holds locks of its own or
 * runs inside the store. This evicts until the spare has `bytes` more than its target, if it has
 * less than `bytes` and half of that. */
void store_fill_spare(struct store_session *session, size_t target, size_t bytes);
/* True if the spare could not be filled, and little memory is free. Needs no lock. */
bool store_spare_is_short(const struct store *store);
/* Uses the spare, or free memory, and otherwise returns NULL. Needs no session. */
void *store_alloc_spare(struct store *store, size_t size);
void store_free_spare(struct store *store, void *block);

/* Roughly how large the heap can grow: most of the limit if any key can be evicted, and otherwise
 * what the keys leave free. Needs no lock. */
size_t store_heap_capacity(const struct store *store);
