/* Values that are often read are kept plain, within a share of the memory. */
#pragma once

#include "store/core/internal.h"

/* Counts a read of `len` bytes of an item that is compressed or active. Needs its shard locked. */
void hot_values_note_read(struct store_session *session, const struct store_item *item, size_t len);

/* These two need a shard locked, or a read section. */

/* Counts a read of a whole entry, or of a copy of it. */
void hot_values_count(struct store_session *session, const struct entry *entry, uint64_t hash,
                      ref_t ref);
/* Ages the counts for `len` plain bytes that were compressed or decompressed. */
void hot_values_age(struct store_session *session, size_t len);

/* True if the key's value is kept plain, as a new one for it should be. Needs no lock. */
bool hot_values_is_plain(struct store_session *session, uint64_t hash);
/* Ages the counts for the time since the last call. Needs no lock. */
void hot_values_tick(struct store_session *session);
/* Expands the value that the session last found to be hot. Needs no shard locked. */
void hot_values_expand(struct store_session *session);

/* For a pass over a locked shard, which decides anew what stays plain. */
void hot_values_begin_pass(struct store_session *session, struct shard *shard);
/* True if an active entry is still read often, and may stay plain. */
bool hot_values_keep(struct store_session *session, struct shard *shard, const struct entry *entry);
