/* The keeper's state, which it shares with flushes.c and with the two ends of a hand-over: export.c
 * and import.c.
 *
 * The giver connects to the taker, and sends CLUSTER IMPORT ticket slots id. Once that is accepted,
 * it sends a full copy of those slots (server/replication/full_copy.h), and goes on sending their
 * changes. It follows them with a mark now and then, which the taker answers with a line. When that
 * is quick, it holds the slots, and sends the last changes and the mark that seals the copy.
 *
 * Shards are locked before the mutex, and nothing is allocated while that is held. */
#pragma once

#include "server/cluster/keeper.h"
#include "server/replication/peer.h"

#define MAX_IMPORTS 8
#define MAX_TRANSFERS_OF_SLOTS (MAX_EXPORTS + MAX_IMPORTS)
#define MAX_HOLD_MSEC 100
#define HANDED_OVER_ERROR "TRYAGAIN The slot is being handed over"

enum { MARK_OF_PROGRESS, MARK_OF_SEAL };

/* One end of a hand-over. */
struct slot_transfer {
    struct slot_set slots;
    uint64_t ticket;
    struct peer *peer; /* or NULL once its thread has ended */
    uint8_t hold;      /* the state of its slots while it holds them */
    msec_t held_at;
    bool holds, is_sealed;
    bool is_void;   /* it can no longer be sealed */
    bool is_pinned; /* an import of which the agent has been told */
};

struct keeper {
    struct routing routing;
    struct server *server;
    bool was_serving; /* at the last tick */

    pthread_mutex_t mutex;
    struct slot_set owned; /* changes only with every shard locked too */
    struct slot_set stale; /* slots whose keys have yet to be dropped; the same */
    struct slot_transfer *transfers[MAX_TRANSFERS_OF_SLOTS]; /* exports, then imports */
    struct slot_set lost; /* in the latest run of changes, which ended at `lost_at` */
    msec_t lost_at;
    LIST_HEAD(, forward) forwards;
    struct cluster_node self;
    struct cluster_view view;
};

static inline bool slot_sets_overlap(const struct slot_set *a, const struct slot_set *b)
{
    for (size_t i = 0; i < COUNT_OF(a->words); i++) {
        if (a->words[i] & b->words[i])
            return true;
    }
    return false;
}

static inline void slot_set_add_all(struct slot_set *set, const struct slot_set *more)
{
    for (size_t i = 0; i < COUNT_OF(set->words); i++)
        set->words[i] |= more->words[i];
}

/* Returns true if any are left. */
static inline bool slot_set_remove_all(struct slot_set *set, const struct slot_set *gone)
{
    for (size_t i = 0; i < COUNT_OF(set->words); i++)
        set->words[i] &= ~gone->words[i];
    return slot_sets_overlap(set, set);
}

/* Sets `server->keeper`, with no slot served. Returns false if there is no memory. */
bool keeper_open(struct server *server, const struct cluster_node *self);
void keeper_close(struct server *server);

/* These need the mutex. */

/* Gives it a free place from `first` up to `end`, or returns false. */
bool keeper_add_transfer(struct keeper *keeper, struct slot_transfer *transfer, size_t first,
                         size_t end);
/* Also releases its hold. */
void keeper_remove_transfer(struct keeper *keeper, struct slot_transfer *transfer);
/* Holding needs every shard locked too. */
void keeper_set_hold(struct keeper *keeper, struct slot_transfer *transfer, bool holds);
/* Ends an import, whose slots become stale unless they are in `spared`, which may be NULL. Needs
 * every shard locked too. */
void keeper_end_import(struct keeper *keeper, struct slot_transfer *import,
                       const struct slot_set *spared);

/* Drops the keys of the stale slots, or returns false. Needs every shard locked, and not the mutex.
 */
bool keeper_drop_stale(struct keeper *keeper, struct store_session *session);

/* flushes.c. The first two are those of struct routing. */

bool flushes_allow(struct call *call, struct slice pattern);
void flushes_end(struct call *call);
/* Needs every shard locked, and the mutex. */
void flushes_note_loss(struct keeper *keeper, const struct slot_set *lost);
void flushes_close(struct keeper *keeper);
