/* Deciding, without compressing it, whether a value is worth a try. The functions need the shard's
 * lock. */
#pragma once

#include "store/core/internal.h"

#define UNTRIED_SHARE 16 /* a pass begins when this fraction of a shard is untried */

/* Values that start alike, and are of a similar size, share a dictionary. `kind ^ 1` is the kind
 * that differs only in size. */
unsigned value_kind(char first, size_t len);

static inline bool may_be_compressed(size_t len, enum store_type type, bool has_extent)
{
    return len >= MIN_COMPRESSED && type <= STORE_HASH && !has_extent;
}

/* True for a plain entry that compression may be tried on. */
static inline bool entry_may_be_compressed(const struct entry *entry)
{
    return !entry_is_compressed(entry) &&
           may_be_compressed(entry->value_len, entry_type(entry), entry_has_extent(entry));
}

static inline bool compression_is_needed(const struct store_session *session)
{
    return RELAXED_LOAD(session->store->compressor.is_needed);
}

static inline bool pass_is_due(const struct shard *shard)
{
    return shard->compression.untried > cells_bytes(&shard->cells) / UNTRIED_SHARE;
}

/* Leaves `len` bytes that were written plain for a later pass. */
static inline void screening_defer(struct store_session *session, struct shard *shard, size_t len)
{
    shard->compression.untried += len;
    if (UNLIKELY(compression_is_needed(session))) {
        session->compression.written += len;
        if (pass_is_due(shard))
            raise_flag(&session->store->compressor.has_work);
    }
}

/* True if a value that is being written may compress. It looks at the first `known` bytes. */
bool screening_passes_write(struct store_session *session, struct shard *shard, const char *value,
                            size_t known, size_t len);
/* A guess at that for a whole value, which needs no lock and changes nothing. */
bool screening_may_pass(const struct shard *shard, const char *value, size_t len);
/* Like screening_passes_write(), for a plain entry, whose kind it gives. */
bool screening_passes_entry(struct store_session *session, struct shard *shard,
                            const struct entry *entry, unsigned *kind);
/* The bytes that compressing a plain entry would save, to judge by the shard's other values. For
 * the copy of an entry it needs no lock, since the result is only an estimate. */
size_t screening_expected_saving(const struct shard *shard, const struct entry *entry);
/* Records the result of a try, which saved nothing if it failed. */
void screening_note(struct store_session *session, struct shard *shard, unsigned kind, size_t len,
                    size_t saved);
/* Gives the values of a kind another try, now that it has a new dictionary. Needs every shard
 * locked. */
void screening_restart(struct store_session *session, unsigned kind);
