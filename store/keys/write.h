/* Writes that other parts of the store need, beside those of store/keys.h. */
#pragma once

#include "store/core/internal.h"

/* Shortens the value of a key that exists and is plain. Does nothing if there is no memory for a
 * new entry. */
void write_truncated(struct store_session *session, const struct store_key *key, size_t len);

/* Call it after the value of a plain entry has been edited. It had `old_len` bytes. */
void write_note_edit(struct store_session *session, const struct store_key *key, ref_t ref,
                     size_t old_len);

/* Replaces the value of a live entry by another form of it, which fills `*pages` (or NULL) and ends
 * with `rest`. `form` is ENTRY_COMPRESSED, or ENTRY_ACTIVE for a plain value. If there is no memory
 * the entry is unchanged, and the caller still owns the pages. */
void write_converted(struct store_session *session, struct shard *shard, ref_t ref,
                     enum entry_flag form, struct store_pages *pages, const void *rest,
                     size_t rest_len);
