/* What one node of a cluster does, and when: events in, actions out. There is no I/O, clock or
 * allocation here, so a simulation can run it. docs/cluster-design.md says why the rules are safe.
 *
 * After each event, and every TICK_MSEC, the caller performs rules_next() until it is ACT_NONE.
 * Times are on the node's own clock. */
#pragma once

#include "server/cluster/etcd/etcd.h"
#include "server/cluster/etcd_records.h"
#include "server/cluster/keeper.h"

#define TICK_MSEC 50
#define LEASE_SECONDS 4
#define CALL_MSEC 1000 /* the timeout of a call to a node, or of a small one to etcd */
/* A node serves for this long after it asked for a proof that it then got. */
#define PROOF_MSEC 3000
/* Others wait for this long. The difference allows for clocks that run at different rates. */
#define WAIT_MSEC 3500

enum action_kind {
    /* Calls, one of each kind at a time. Each ends with rules_answer(). */
    ACT_GRANT,    /* a lease, which is the answer's value */
    ACT_RENEW,    /* `lease` */
    ACT_REVOKE,   /* `lease` */
    ACT_REGISTER, /* put `self` on `lease`, if its key still has `self.revision` */
    ACT_READ,     /* read the records, call rules_observe(), and watch them if nothing does */
    ACT_CHECK,    /* read this node's key; the value is its revision, or 0 */
    ACT_WRITE,    /* put `draft`, if `table` and `returns` still have their revisions */
    ACT_ASK,      /* have all other listed nodes confirm `asked`; done only if all do */
    ACT_OWN,      /* give the keeper rules_slots() */
    CALL_KINDS,

    ACT_SERVE = CALL_KINDS, /* until `serves_until` */
    ACT_EXPORT,             /* start `exports[index]`, and call rules_note_export() as it changes */
    ACT_END_EXPORT,
    ACT_STOP,
    ACT_NONE,
};

struct action {
    enum action_kind kind;
    unsigned index;   /* of an export */
    bool is_a_return; /* ACT_REGISTER also writes the key `returns` */
};

struct rules_call {
    bool is_open;
    msec_t sent_at, due_at;
};

struct planned_export {
    stamp_t ticket; /* or 0 if unused */
    uint8_t taker;
    enum export_state state;
    bool is_over, is_in_draft, has_lost_race;
    msec_t sealed_at;
};

/* What this node knows of one that the table lists. */
struct listed_node {
    bool has_key, is_leaving;
    bool is_replaced;    /* this node has its address */
    bool is_forgotten;   /* the operator has said that it is dead */
    msec_t spared_until; /* it may have a proof until then, even without its key */
    unsigned failed_exports;
    msec_t exports_at;
};

/* The caller may read this, but changes it only through the functions. */
struct rules {
    struct member self;
    uint64_t random;
    struct rules_call calls[CALL_KINDS];

    int64_t lease, registered_lease;
    uint64_t lost_leases;
    bool has_registered, key_is_current;

    const struct records *records; /* or NULL, while there are none to use */
    int64_t table_revision, returns_revision;
    struct table table; /* that of the records, unless etcd has lost it */
    struct listed_node nodes[MAX_NODES];
    struct candidate candidates[MAX_NODES];
    uint8_t targets[BLOCK_COUNT]; /* the assignment */
    uint8_t index;                /* of this node, or NO_NODE */
    unsigned rank;                /* among the listed nodes that have keys */
    bool is_settled;              /* each of them has, and none is leaving */
    bool has_newcomers, has_takers, has_orphans;

    bool has_etcd, is_just_checked, is_in_failsafe;
    msec_t proven_until, serves_until;
    stamp_t asked;
    msec_t lost_at;        /* when etcd was found to have lost the table, or 0 */
    msec_t restores_until; /* all nodes have the same table, so it may be put back */
    msec_t founds_at;      /* if there is no table */

    struct table draft;
    bool is_pending;        /* a draft may have been written, or may yet be */
    bool is_roster_pending; /* and it lists other nodes than the table */
    msec_t tidies_at;       /* this node's turn to change the roster, or 0 */

    stamp_t held[BLOCK_COUNT];      /* the tickets of the blocks that the keeper has */
    bool released[BLOCK_COUNT];     /* this node's in the table, but to be given away empty */
    uint8_t exporters[BLOCK_COUNT]; /* 1 + the index of each block's export, or 0 */
    struct planned_export exports[MAX_EXPORTS];
    bool needs_plan, needs_own, has_released, has_blocks;
    unsigned owed[MAX_NODES]; /* blocks for each node that are neither released nor in an export */
    msec_t gives_at;          /* this node's turn to start exports, or 0 */

    msec_t leaves_by, lingers_until;
    bool is_letting_go;
};

void rules_init(struct rules *rules, const struct cluster_node *self, int64_t weight);
struct action rules_next(struct rules *rules, msec_t now);

/* Events. */

void rules_answer(struct rules *rules, enum action_kind call, enum etcd_outcome outcome,
                  int64_t value, msec_t now);
/* `records` stay in use, so call this after each change to them. */
void rules_observe(struct rules *rules, const struct records *records, msec_t now);
/* The records could not be brought up to date, and are not to be used. */
void rules_lose_records(struct rules *rules, msec_t now);
/* The watch has ended, so the records must be read again. */
void rules_reread(struct rules *rules, msec_t now);
void rules_note_export(struct rules *rules, unsigned index, enum export_state state, msec_t now);
void rules_set_weight(struct rules *rules, int64_t weight);
/* Blocks that have not been handed over by `deadline` are given away empty. */
void rules_leave(struct rules *rules, msec_t deadline);
/* A copy has made progress, so a node that is leaving has until this later deadline. */
void rules_extend_leave(struct rules *rules, msec_t deadline);

/* These three do not use the records, so another thread may call them under a lock. */

/* Answers another node's ACT_ASK. Yes is a promise not to take its blocks for WAIT_MSEC. */
bool rules_confirm(struct rules *rules, struct slice id, stamp_t asked, bool is_serving,
                   msec_t now);
bool rules_forget(struct rules *rules, struct slice id, msec_t now);
/* Adds the slots that the assignment gives this node. False if it has yet to be admitted. */
bool rules_share(const struct rules *rules, struct slot_set *slots);

/* The arguments of keeper_own(), and of export_start(). */
void rules_slots(const struct rules *rules, bool (*has_imported)(void *context, stamp_t ticket),
                 void *context, struct slot_set *owned, struct slot_set *kept);
void rules_export_slots(const struct rules *rules, unsigned index, struct slot_set *slots);
