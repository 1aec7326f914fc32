/* Values that are often read are kept plain, within a share of the memory. */
#pragma once

#include "store/core/internal.h"

/* Counts a read of an entry that is compressed or active. Needs its shard locked. */
void hot_values_note_read(struct store_session *session, const struct entry *entry, ref_t ref);
/* The same for a copy of the entry, in a read section. */
void hot_values_count(struct store_session *session, const struct entry *entry, uint64_t hash,
                      ref_t ref);
/* Expands the value that the session last found to be hot. Needs no shard locked. */
void hot_values_expand(struct store_session *session);

/* For a pass over a locked shard, which decides anew what stays plain. */
void hot_values_begin_pass(struct store_session *session, struct shard *shard);
/* True if an active entry has been read often since the last pass, and may stay plain. */
bool hot_values_keep(struct store_session *session, struct shard *shard, const struct entry *entry);
