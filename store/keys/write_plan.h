/* The steps that all writes share. Every write first reserves all the memory that it needs, with
 * the old entry marked as in use so that reclaiming leaves it alone, and only then changes
 * anything. So a write that fails leaves the key unchanged. In an undoable operation, the old entry
 * and its pages go to the journal instead of being freed. */
#pragma once

#include "store/core/internal.h"

/* An entry about to be written. */
struct write_plan {
    const struct store_key *key;
    const struct store_attrs *attrs;
    struct shard *shard;
    unsigned db;
    struct shape shape;
    size_t floor;                  /* see floor.h */
    const void *value;             /* the new value, less any own pages; or NULL for the caller */
    struct store_pages *own_pages; /* received pages that hold the start of the value, or NULL */
    size_t keep;                   /* the bytes of the old value that are kept */
    bool is_untried;               /* the value is plain, and left for a later pass to compress */
    struct saved_key *saved;       /* the journal's record of the old entry's key, or NULL */
};

/* A plan for a whole new value, in the selected database. */
struct write_plan write_plan_for(const struct store_session *session, const struct store_key *key,
                                 size_t value_len, const struct store_attrs *attrs);

/* A plan for a new entry with the value of `old`, in whichever form that is. */
struct write_plan write_plan_to_keep(const struct store_session *session,
                                     const struct store_key *key, const struct entry *old,
                                     const struct store_attrs *attrs);

/* Looks a key up, and marks its entry as in use. */
bool write_find(struct store_session *session, const struct store_key *key,
                struct entry_location *location);

/* True if a reader has pinned the entry's pages. */
bool write_is_pinned(const struct store_session *session, const struct entry_location *location);

/* Sets `*saved` for a key that is about to be written: to its record in an undoable operation, and
 * otherwise to NULL. Returns false if there is no memory. */
static inline bool write_save_key(struct store_session *session, const struct store_key *key,
                                  struct saved_key **saved)
{
    *saved = UNLIKELY(session->journal.is_on) ? journal_save_key(session, key) : NULL;
    return *saved || !session->journal.is_on;
}

/* Copy on write: gives an entry new pages, and leaves the old ones to the readers that pin them. */
bool write_unshare(struct store_session *session, struct saved_key *saved,
                   const struct entry_location *location);

/* Ensures that a new key's segment has a free slot, splitting it if it is nearly full. May change
 * slot numbers. Returns false if there is no memory for a necessary split. */
bool write_ensure_slot(struct store_session *session, const struct write_plan *plan);

/* Reserves memory for the planned entry, reclaiming as needed. Returns false if there is none. */
bool write_reserve(struct store_session *session, const struct write_plan *plan,
                   const struct entry_location *old);

/* Builds the planned entry from reserved memory in place of the one at `*location`, if any. That is
 * in `old_shard`, and has been taken out of its totals. The new entry is counted, but not linked.
 *
 * It takes over the old one's whole pages if it can, so keeping a value copies less than a page.
 * After a short append the pieces usually stay too. */
void write_build(struct store_session *session, const struct write_plan *plan,
                 struct shard *old_shard, struct entry_location *location);

/* Replaces the key's entry at `*location`, which is in use, with the planned entry, or creates the
 * key if `location->ref` is 0. The caller reports the write. False if there is no memory. */
bool write_replace(struct store_session *session, struct write_plan *plan,
                   struct entry_location *location);
/* Deletes the key's entry, without reporting that. It can fail only in an undoable operation. */
bool write_delete(struct store_session *session, const struct store_key *key,
                  const struct entry_location *location);

/* Leaves what a plain value has grown by for a later pass. One that is edited is marked as active,
 * but only once passes run, so that the first of them can compress everything. */
void write_defer_compression(struct store_session *session, struct shard *shard,
                             const struct entry *entry, size_t old_len, bool is_edit);
