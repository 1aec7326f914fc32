/* Operations: several steps on the store that see no key vanish, and may be undone as a whole.
 *
 * An operation begins with store_keep() or store_begin_undoable(), and ends with store_commit() or
 * store_undo(). In between, the session may lock more shards but must release none. A single write
 * needs no operation, since it either succeeds or changes nothing. */
#pragma once

#include "store/types.h"

struct store_item;
struct store_session;

/* Keeps a key, whose shard must be locked, from being evicted. It cannot fail, but may evict keys
 * that are not kept yet; so announce `count` keys before keeping the first of them. */
void store_expect_keys(struct store_session *session, size_t count);
void store_keep(struct store_session *session, uint64_t hash);
void store_keep_item(struct store_session *session, const struct store_item *item);

/* From here on each write first saves what is needed to undo it, and keeps its key. That takes
 * memory, so even a delete can fail. Nothing that was replaced is freed before the commit. */
void store_begin_undoable(struct store_session *session);
bool store_is_undoable(const struct store_session *session);
/* True once a write of an undoable operation has failed. It can then only be undone. */
bool store_has_failed(const struct store_session *session);

typedef void store_deferred_fn(void *data);

/* Has an undoable operation call `run` once it is committed, with `size` bytes for the caller to
 * fill. Such calls are made in order, with the keys still kept. Returns NULL, and fails the
 * operation, if there is no memory. */
void *store_defer(struct store_session *session, store_deferred_fn *run, size_t size);

bool store_is_in_operation(const struct store_session *session);
/* Both end the operation, if there is one. Neither needs memory. Before undoing, remove the pins
 * that have been added during the operation. */
void store_commit(struct store_session *session);
void store_undo(struct store_session *session);

/* False if `bytes` could not be freed even by evicting all that may be evicted now. It evicts
 * nothing, so ask before building a large result. The result is a key, or else working memory. */
bool store_may_fit(struct store_session *session, size_t bytes, bool is_key);

/* Other threads cannot evict from the shards that a long operation holds. This evicts for them, so
 * that a little memory is free. */
void store_free_for_others(struct store_session *session);
