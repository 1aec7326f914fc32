/* Converting a stored value to its compressed form, or back. This is invisible: it is no use of the
 * key, and no write for its watchers. A value of up to a page is converted at once. A larger one
 * becomes the shard's conversion, which convert_step() continues.
 *
 * The shard must be locked, and the entry one that convert_may_touch() accepts. Any of these
 * functions may evict other keys. Work is in the unit of shard/work.h. */
#pragma once

#include "store/core/internal.h"

/* False for an entry of a live table that is garbage, which reclaiming could free meanwhile. */
bool convert_may_touch(const struct shard *shard, const struct entry *entry, msec_t now);
/* The same, for an entry that may have left its table, whose key had this hash. */
bool convert_may_touch_ref(const struct shard *shard, unsigned db, uint64_t hash, ref_t ref,
                           msec_t now);

/* These two need a shard that has no conversion. They do nothing if memory is short. Unless the
 * session holds every shard, the first unlocks this one for a while, and may not get it back. */
size_t convert_to_compressed(struct store_session *session, struct shard *shard, ref_t ref,
                             unsigned kind);
void convert_to_plain(struct store_session *session, struct shard *shard, ref_t ref);

/* Does about `work` of the shard's conversion, and returns how much it did. */
size_t convert_step(struct store_session *session, struct shard *shard, size_t work);

/* False if there is no hope of memory for a plain value of this length. */
bool convert_may_expand(const struct store_session *session, size_t len);
/* Expands an entry completely, before it is edited. The caller must look the key up again, and will
 * find it still compressed if memory was short. */
void convert_for_edit(struct store_session *session, struct shard *shard, ref_t ref);
