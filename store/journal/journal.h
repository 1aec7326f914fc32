/* The undo journal of an operation (store/operation.h): a list of records, each written before the
 * change that it describes. Memory is never freed before the commit, so undoing needs none.
 *
 * - A key's first write takes its entry out of the index and saves it as it is. The key gets a new
 *   entry, which later writes may change freely. Undoing frees that one and links the old one.
 * - A large value is not copied for this. The new entry *shares* the old one's whole pages, or its
 *   extent. Bytes of shared pages are saved before they are overwritten, and pages that are added
 *   to a shared chain or cut from it are listed. See pages.c.
 * - A flush hides the database's tables, and a pattern takes effect at the commit. See wipes.c.
 *
 * A function that returns false or NULL has found no memory, and has failed the operation. Any that
 * succeeds leaves room for the few small records of one write, which the others add. */
#pragma once

#include "store/memory/chain.h"
#include "store/shard/shard.h"

#define JOURNAL_OWN_BYTES (8 * KIB)

struct store_session;
struct pattern;
struct journal_record;

/* Undoing and committing each go through the records several times. */
enum journal_pass {
    /* From the newest record to the oldest. */
    UNDO_NEW_ENTRIES, /* while their pages, which may hold their keys, are as they left them */
    UNDO_PAGES,
    UNDO_OLD_ENTRIES, /* once their slots are free, and their pages as they were */
    /* From the oldest to the newest. */
    COMMIT_MEMORY,
    COMMIT_DEFERRED,
    JOURNAL_PASSES,
};

/* What each pass does with a kind of record. */
struct journal_type {
    void (*run[JOURNAL_PASSES])(struct store_session *session, struct journal_record *record);
};

struct journal_record {
    struct journal_record *next;
    const struct journal_type *type;
};

struct journal {
    bool is_on, has_failed;
    unsigned flushed_dbs;            /* a bit for each database whose tables are hidden */
    struct pattern_record *patterns; /* the newest first */
    struct journal_record *records;  /* the same */
    uint32_t last_pattern;

    /* Records are cut from `own`, and then from chunks of the heap. */
    char *free;
    size_t room;
    struct journal_chunk *chunks;
    alignas(uint64_t) char own[JOURNAL_OWN_BYTES];
};

/* A key that the operation has written. */
struct saved_key {
    struct journal_record record;
    struct saved_entry old;
    bool is_replaced; /* false until the first write has happened */
    bool shares_chain, shares_extent;
    bool is_after_flush; /* the key is in a table that has taken the place of a hidden one */
    uint8_t db;
    uint32_t last_pattern; /* the number of the newest pattern at its last write */
    uint32_t len;
    char bytes[];
};

/* journal.c */

void journal_begin(struct store_session *session);
void journal_commit(struct store_session *session);
void journal_undo(struct store_session *session);

/* Returns false, for a write that has found no memory. */
bool journal_fail(struct store_session *session);
/* Makes room for a record of `size` bytes. It may evict. */
bool journal_make_room(struct store_session *session, size_t size);
/* Adds a record. Room has been made for it, or the standing reservation can pay for a chunk. */
void *journal_add(struct store_session *session, const struct journal_type *type, size_t size);

/* Allocate and free the journal's own memory. The standing reservation must hold enough. */
void *journal_alloc(struct store_session *session, size_t size);
void journal_free(struct store_session *session, void *block);

/* keys.c */

/* The record of a key in the table `db`, or NULL if there is none. */
struct saved_key *journal_find_key(struct store_session *session, const struct store_key *key,
                                   unsigned db);
/* Call it before each write of a key in the selected database. It may evict. */
struct saved_key *journal_save_key(struct store_session *session, const struct store_key *key);
/* Returns the record as that of a key, or NULL if it is of another kind. */
struct saved_key *journal_key_of(struct journal_record *record);
/* Puts the entry `saved->old` in the index. */
void journal_link_entry(struct store_session *session, const struct saved_key *saved);

static inline struct store_key saved_key_name(const struct saved_key *saved)
{
    return (struct store_key){saved->bytes, saved->len, saved->old.hash};
}

/* This function and the next three take a `saved` that is NULL outside an undoable operation. They
 * then simply free or change the memory. */

/* Frees the cell and the pieces of an entry that is leaving the index, or saves them if it is the
 * key's old entry. Its whole pages and its extent are the caller's, to pass on or to release. */
struct store_extent journal_retire_entry(struct store_session *session, struct saved_key *saved,
                                         struct shard *shard, ref_t ref);

/* pages.c */

void journal_release_chain(struct store_session *session, struct saved_key *saved,
                           struct store_extent chain);
void journal_release_extent(struct store_session *session, struct saved_key *saved,
                            struct store_extent extent);
void journal_resize_chain(struct store_session *session, struct saved_key *saved,
                          struct store_extent *chain, size_t pages);

/* Saves what lies in whole pages of a range of an entry's payload, if they are or will be shared.
 * It may evict. */
bool journal_save_range(struct store_session *session, const struct saved_key *saved,
                        const struct entry *entry, size_t offset, size_t len);

/* For the trees in a shared extent. The first makes sure that the others cannot fail while they
 * change `pages` pages and add or cut `runs` runs. It may evict, and leaves `kept` bytes in the
 * session's reservation. */
bool journal_reserve_pages(struct store_session *session, size_t pages, size_t runs, size_t kept);
void journal_save_bytes(struct store_session *session, void *start, size_t len);
void journal_note_grown(struct store_session *session, struct page_run run);
void journal_note_cut(struct store_session *session, struct page_run run);

/* wipes.c. These work on the selected database, with every shard locked. */

bool journal_flush(struct store_session *session);
bool journal_note_swap(struct store_session *session, unsigned a, unsigned b);
/* Counts the patterns that will be added at the commit, other than one with this text. */
size_t journal_count_patterns(const struct store_session *session, const char *text, size_t len);
/* Takes over the pattern, unless it fails. */
bool journal_add_pattern(struct store_session *session, struct pattern *pattern);
/* Applies those patterns to every key, and drops them. It may evict. */
void journal_finish_patterns(struct store_session *session);
/* Deletes a key if one of those patterns has flushed it. It may evict. */
void journal_apply_patterns(struct store_session *session, const struct store_key *key);
/* Starts the patterns' sweeps, once the rest is committed. */
void journal_commit_patterns(struct store_session *session);
