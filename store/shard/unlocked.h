/* Reading a shard without its mutex. The functions here need an open read section (readers.h).
 *
 * A shard's *layout* is its directories, its segments, and its policy's type and blocks. A writer
 * calls shard_begin_layout_change() first, which turns new readers away and waits for the others.
 * So a reader's pointers into the layout stay valid until its section closes.
 *
 * The contents of buckets and cells change under a reader, and are guarded by a sequence lock:
 *
 *     writer                              reader
 *     lock the mutex                      load the sequence (acquire), which must be even
 *     store sequence + 1, which is odd    copy
 *     fence (release)                     fence (acquire)
 *     write                               load the sequence, which must be the same
 *     store sequence + 2 (release)
 *     unlock the mutex
 *
 * The first load pairs with the last writer's release, so the copy has all of its writes. If the
 * copy has any write of a later one, the two fences pair, so the second load sees the odd number or
 * a later one. On arm64 they are DMB ISH and DMB ISHLD; x86-64 needs neither.
 *
 * The sequence is odd for as long as the shard is locked, and an operation keeps its shards until
 * it has been committed or undone. So a reader never sees a part of one.
 *
 * Before the check a reader follows one thing: a reference, which may be stale. The pool's pages
 * stay mapped, and the cell is checked to lie within its page. The copy is parsed only after. */
#pragma once

#include "store/shard/shard.h"
#include "store/util/racy.h"

/* For the holder of the mutex: just after locking, and just before unlocking. */
static inline void shard_begin_writing(struct shard *shard)
{
    RELAXED_STORE(shard->sequence, RELAXED_LOAD(shard->sequence) + 1);
    racy_fence(memory_order_release);
}

static inline void shard_end_writing(struct shard *shard)
{
    if (UNLIKELY(RELAXED_LOAD(shard->is_changing_layout)))
        atomic_store(&shard->is_changing_layout, false);
    atomic_store_explicit(&shard->sequence, RELAXED_LOAD(shard->sequence) + 1,
                          memory_order_release);
}

/* For the holder of the mutex, outside any section. It lasts until the shard is unlocked. */
void shard_begin_layout_change(struct shard *shard);

static inline bool shard_layout_is_stable(const struct shard *shard)
{
    return !atomic_load(&shard->is_changing_layout);
}

/* A key's home, which holds for this table until the section closes. With many shards their
 * directories do not stay in the first-level cache, so a lookup reuses what the prefetch found. */
struct known_home {
    uint64_t hash;
    const struct shard *shard;
    const struct table *table;
    struct home home;
};

/* What a lookup has found. Unless `ref` is 0, `entry` describes `cell`. */
struct entry_copy {
    struct entry_location location;
    msec_t deadline_base;
    unsigned db;
    char cell[ENTRY_MAX_CELL];
};

/* Looks a key up in the tables that `*db` names. Returns false if the answer needs the mutex: the
 * shard is in use, patterns are pending, or the entry is larger than a cell. `known` may be NULL.
 */
bool shard_copy_entry(const struct shard *shard, const _Atomic uint8_t *db,
                      const struct store_key *key, const struct known_home *known,
                      struct entry_copy *copy);
/* Like shard_touch(), for a copy. Returns false if the policy needs the mutex for that. */
bool shard_touch_unlocked(struct shard *shard, const struct entry_location *location);
