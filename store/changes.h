/* Reports of changes to keys, for a user of the store that tells others about them. */
#pragma once

#include "store/types.h"

struct collection;
struct element;
struct paged_slice;
struct store;
struct store_session;

enum store_change_kind {
    CHANGE_CREATED,
    CHANGE_MOVED_TO, /* from another name or database */
    CHANGE_WRITTEN,
    CHANGE_ATTRIBUTES, /* the value is the same */
    CHANGE_DELETED,
    CHANGE_EMPTIED, /* a collection has lost its last element, and so is deleted */
    CHANGE_MOVED_FROM,

    /* No session causes these four, and no undo takes them back. */
    CHANGE_EXPIRED,
    CHANGE_FIELD_EXPIRED,
    CHANGE_ALL_FIELDS_EXPIRED, /* and so the hash is deleted; they are not reported one by one */
    CHANGE_EVICTED,

    /* These have no key, and come with every shard locked. */
    CHANGE_FLUSHED,
    CHANGE_FLUSHED_ALL,
    CHANGE_FLUSHED_MATCHING, /* `key` is the pattern, if any; no key is reported by itself */
    CHANGE_SWAPPED,

    /* The rest need store_observe_edits(). The first three come just before an existing collection
     * is edited. They are completed by the key's next report, or else abandoned. */
    CHANGE_PUTTING,
    CHANGE_SETTING_DEADLINE,
    CHANGE_REMOVING,
    CHANGE_ABANDONED,
    /* An operation has ended. Its keys are still kept. */
    CHANGE_COMMITTED,
    CHANGE_UNDONE,
};

/* A part of a value. */
struct store_edit {
    const struct collection *collection;
    const struct element *element; /* that is put, or whose key is removed; or NULL */
    size_t rank, count;            /* of the elements that go, or the bytes that were written */
};

struct store_change {
    enum store_change_kind kind;
    unsigned db;
    struct store_key key;
    void *writer; /* what the writing session gave to store_set_writer(), or NULL */

    struct store_session *session;
    unsigned table; /* identifies the database's keys, whatever number SWAPDB gives them */
    /* With CHANGE_WRITTEN, it is set if only a part of the value has changed. */
    const struct store_edit *edit;
    unsigned swapped[2];

    /* Only for CHANGE_FIELD_EXPIRED. Read the name with collection_copy_slice(). */
    const struct paged_slice *field;
    bool has_more; /* the next report is of another field of this hash */
};

/* Called once for each change, with the key's shard locked. It must use no other key.
 *
 * A write is reported when it is complete. The observer may then allocate, and in an undoable
 * operation it must act only through store_defer(). An expiry or an eviction can be reported in the
 * middle of an allocation, when the observer may use only the standing reservation. */
typedef void store_change_fn(void *context, const struct store_change *change);

/* Call it before any other thread uses the store. */
void store_set_observer(struct store *store, store_change_fn *observe, void *context);
/* Changes are reported while the sum of all `reasons` so far is above 0. Needs no lock. */
void store_observe(struct store *store, int reasons);
/* Needs every shard locked. While it is on, it counts as a reason. */
void store_observe_edits(struct store_session *session, bool is_on);

/* Called for each key that store_get() finds, with the observer's context. It may run with no shard
 * locked, and must neither allocate nor call the store. */
typedef void store_hit_fn(void *context, unsigned db, const struct store_key *key);

/* Needs every shard locked. `observe` may be NULL. The earlier one is not running after this. */
void store_observe_hits(struct store_session *session, store_hit_fn *observe);
void store_set_writer(struct store_session *session, void *writer);

/* Which shard's mutex guards a key. */
unsigned store_shard_of(const struct store *store, uint64_t hash);
