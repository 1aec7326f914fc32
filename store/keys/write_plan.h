/* The steps that all writes share. Every write first reserves all the memory that it needs, with
 * the old entry marked as in use so that reclaiming leaves it alone, and only then changes
 * anything. So a write that fails leaves the key unchanged. */
#pragma once

#include "store/core/internal.h"

/* An entry about to be written. */
struct write_plan {
    const struct store_key *key;
    const struct store_attrs *attrs;
    struct shard *shard;
    unsigned db;
    struct shape shape;
    size_t headroom;               /* see reclaim_headroom() */
    struct store_pages *own_pages; /* received pages that hold the start of the value, or NULL */
    size_t keep;                   /* the bytes of the old value that are kept */
    bool is_untried;               /* the value is plain, and left for a later pass to compress */
};

/* What must be released or uncounted when a value is replaced. */
struct old_value {
    struct store_extent extent;
    struct compressed_header header;
    size_t len;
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

/* Copy on write: gives an entry new pages, and leaves the old ones to the readers that pin them. */
bool write_unshare(struct store_session *session, struct shard *shard,
                   const struct entry_location *location);

/* Ensures that a new key's segment has a free slot, splitting it if it is nearly full or would be
 * after `expected` more keys in the shard. May change slot numbers. Returns false if there is no
 * memory for a necessary split. */
bool write_ensure_slot(struct store_session *session, const struct write_plan *plan,
                       size_t expected);

/* Reserves memory for the planned entry, reclaiming as needed. Returns false if there is none. */
bool write_reserve(struct store_session *session, const struct write_plan *plan,
                   const struct entry_location *old);

/* Allocates and formats the planned entry from reserved memory, but does not write its value. Frees
 * the entry at `*location`, which is in `old_shard`, and puts the new one there, without linking
 * it. The new entry takes over the old one's whole pages if it can. */
void write_build(struct store_session *session, const struct write_plan *plan,
                 struct shard *old_shard, struct entry_location *location);

/* Like write_build(), for a plan that keeps part of the old value. Whole pages stay in place, so
 * less than a page is copied. After a short append the pieces usually stay too. */
void write_rebuild(struct store_session *session, const struct write_plan *plan,
                   struct shard *old_shard, struct entry_location *location);

/* Replaces the key's entry at `*location`, which is in use, with the planned entry, or creates the
 * key if `location->ref` is 0. The caller writes the new bytes of the value. */
enum store_status write_replace(struct store_session *session, const struct write_plan *plan,
                                struct entry_location *location);

/* Describe the old value before it is replaced, and release it afterwards. */
void write_describe_old(const struct pool *pool, const struct entry_location *location,
                        struct old_value *old);
void write_release_old(struct store_session *session, struct shard *shard,
                       const struct old_value *old);

/* Adds a new entry to its shard's totals, once its value is written, if that is compressed. */
void write_count_compressed(struct shard *shard, const struct entry *entry);

/* Leaves what a plain value has grown by for a later pass. One that is edited is marked as active,
 * but only once passes run, so that the first of them can compress everything. */
void write_defer_compression(struct store_session *session, struct shard *shard,
                             const struct entry *entry, size_t old_len, bool is_edit);
