/* Admission control for the memory that clients hold (maxmemory-clients).
 *
 * Memory is claimed before it is used. A claim that does not fit waits in a queue, while its
 * request stays in the socket or is run again later. No mix of clients can deadlock:
 *
 * - A reply is released as its client reads, and needs no further claim. Requests and transactions
 *   may need more memory before they are released, so together they are capped at 3/8 of the
 *   budget.
 * - The oldest waiter gets the priority, which exempts it from that cap until its request is done.
 *   If its claim still does not fit when no other client is going to release memory, it overdraws
 *   the budget. So the oldest waiter always finishes, and then the next oldest does.
 * - A younger claim that fits goes ahead of it. Such claims may hold a quarter of the common part
 *   together, and the oldest waiter does not wait for them to be released.
 * - Small requests, transactions and replies each have a reserve, an eighth of the budget in all,
 *   so they never wait for large ones. The other seven eighths are the common part.
 *
 *     | reserves 1/8 | requests and transactions, up to 3/8 | replies, and the priority's request |
 *
 * While the budget is ample, so that every claim would be granted, workers do without its mutex.
 * What their clients release stays counted, in the worker's lease, and later claims are taken from
 * there. All leases are recalled before a claim that the budget might not have room for, so they
 * never make a client wait.
 *
 * This module only counts. It knows nothing of sockets or time, so it disconnects no client: it
 * tells the workers which clients hold memory that is needed. The functions take the budget's mutex
 * themselves where they need it. Only the thread that owns a client may pass its account. */
#pragma once

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

#include "server/state/lease.h"
#include "store/util/macros.h"

/* An account that holds at most this many bytes of a kind may use that kind's reserve. */
#define MAX_SMALL_HOLDING (32 * KIB)

enum claim_kind {
    CLAIM_REQUEST,     /* input that has been read */
    CLAIM_TRANSACTION, /* queued commands and watches, which may be held for long */
    CLAIM_REPLY,       /* output, and what a command needs only while it runs */
    CLAIM_HANDSHAKE,   /* the TLS state of a client that has not logged in */
    CLAIM_KINDS,
};

_Static_assert(LEASED_KINDS == CLAIM_HANDSHAKE, "handshakes are admitted in the order of tickets");

/* In rising order of severity. */
enum claim_result {
    CLAIM_GRANTED,
    CLAIM_MUST_WAIT, /* other accounts hold the memory, or are ahead in the queue */
    CLAIM_TOO_LARGE, /* the claim could never be granted */
    CLAIM_NO_MEMORY, /* set by callers: the claim was granted, but the allocation failed */
};

/* A claim that failed. `holding` is how many bytes of `kind` the account must hold in all for the
 * next attempt to succeed. */
struct shortage {
    enum claim_result result;
    enum claim_kind kind;
    size_t holding;
};

/* What one client holds. */
struct account {
    struct budget *budget;
    struct lease *lease;  /* its worker's */
    _Atomic size_t total; /* bytes of all kinds; any thread may read this field */
    size_t pinned;        /* bytes of stored values being sent; see budget_charge_shared() */
    _Atomic size_t ahead; /* the part of both that was granted ahead of an older claim */
    struct holding {
        _Atomic size_t bytes;
        size_t credit;     /* the part of `bytes` granted after a wait and not yet claimed */
        size_t in_reserve; /* the part of `bytes` that came from the reserve */
    } of[CLAIM_KINDS];

    uint64_t ticket; /* queue position (lower is older), kept until the request is done; or 0 */
    _Atomic bool is_waiting;
    unsigned char queue, wanted_kind;
    size_t wanted;
    TAILQ_ENTRY(account) link;
};

/* Called on any thread, under the budget's mutex, when a wait has ended in a grant. */
typedef void budget_wake_fn(struct account *account);

enum { QUEUES_PER_KIND = 4, BUDGET_QUEUES = CLAIM_KINDS * QUEUES_PER_KIND };

struct budget {
    /* Read without the mutex, and seldom written. */
    alignas(CACHE_LINE) _Atomic size_t limit, capacity;
    /* Little is free, so workers must claim before they read or write, instead of afterwards for
     * the bytes that are left over. */
    _Atomic bool is_tight;
    _Atomic bool needs_memory; /* budget_needs_memory_of() may be true of some account */
    _Atomic size_t overdraft;  /* size of the forced reply that overdraws the budget, or 0 */

    alignas(CACHE_LINE) pthread_mutex_t mutex;
    size_t used; /* leases included */
    size_t slack;
    size_t common[CLAIM_KINDS], in_reserve[CLAIM_KINDS]; /* `used`, by where it came from */
    size_t waiting_requests; /* the part of common[CLAIM_REQUEST] whose holders wait for more */
    size_t ahead;            /* of all accounts */

    SLIST_HEAD(, lease) leases; /* the open ones; none while an account waits or has the priority */
    struct account *priority;
    uint64_t last_ticket, busy_queues;
    uint64_t newest_handshake; /* the highest ticket whose handshake has been admitted */
    TAILQ_HEAD(account_queue, account) queues[BUDGET_QUEUES]; /* each in the order of tickets */
    budget_wake_fn *wake;

    /* What blocks the waiters. Recomputed after every change. */
    bool is_full; /* a waiter is blocked by the total, so younger claims can only go ahead */
    /* The limit was exceeded, and some part is still above its share. Stopping just below the limit
     * would let each small request exceed it again. */
    bool has_excess;
    uint64_t wanted_common, wanted_reserve; /* bit k: holdings of kind k block a waiter */
};

/* Call budget_set_limit() before the first claim. */
void budget_init(struct budget *budget, budget_wake_fn *wake);
/* `limit` is maxmemory-clients. `slack` is the most bytes that all workers together can read, or
 * write, between two checks of budget_is_tight(). */
void budget_set_limit(struct budget *budget, size_t limit, size_t slack);
/* Reports how much memory the store can really provide, which may be less than the limit. A change
 * of up to 1/16 is ignored without locking, so workers can call this in every pass. */
void budget_set_capacity(struct budget *budget, size_t capacity);

/* The bytes that clients hold. */
size_t budget_used(struct budget *budget);

/* The largest buffer that a client may have. */
static inline size_t budget_max_buffer(const struct budget *budget)
{
    size_t limit = atomic_load_explicit(&budget->limit, memory_order_relaxed);

    return limit - limit / 64;
}

static inline bool budget_is_tight(const struct budget *budget)
{
    return atomic_load_explicit(&budget->is_tight, memory_order_relaxed);
}

/* Gives a new account its queue position now, instead of when it first has to wait. */
void budget_take_ticket(struct account *account);
/* Claims `bytes` more, using the account's credit first. Never blocks: on CLAIM_MUST_WAIT or
 * CLAIM_TOO_LARGE the account holds what it held before. The account must not be waiting. */
enum claim_result budget_claim(struct account *account, enum claim_kind kind, size_t bytes);
/* Charges bytes that exist already and cannot wait, even if that overdraws the budget. The caller
 * must bound them by checking budget_is_tight() or budget_may_commit() beforehand. The account must
 * not be waiting. */
void budget_force(struct account *account, enum claim_kind kind, size_t bytes);
/* Returns claimed bytes, and wakes the waiters that then fit. */
void budget_release(struct account *account, enum claim_kind kind, size_t bytes);

/* A pinned value is charged once, however many clients send it. The first client to pin it claims
 * it as a reply and moves that charge from its account to the budget. The last to unpin it releases
 * the charge. */
void budget_charge_shared(struct account *account, size_t bytes);
void budget_release_shared(struct account *account, size_t bytes);
/* Lowers `pinned`, for each client that is done with the value. */
void budget_unpin(struct account *account, size_t bytes);

/* A transaction that has done what cannot be undone cannot be run again, so its reply is forced. To
 * bound that at one reply for each worker, no such transaction may start while a forced reply
 * overdraws the budget. Returns CLAIM_GRANTED, or the shortage to wait for. */
struct shortage budget_may_commit(struct account *account);

/* Describes a failed claim of `more` bytes. Call it before releasing the attempt's other claims,
 * since the next attempt will need those too. */
struct shortage budget_shortage(struct account *account, enum claim_result result,
                                enum claim_kind kind, size_t more);
/* Queues the account until it holds `shortage.holding`. The granted bytes become its credit, and
 * the wake function is called, perhaps before this returns. A waiting account may not claim, and
 * may release any kind but CLAIM_REQUEST. */
void budget_wait(struct account *account, struct shortage shortage);
/* Takes the account out of its queue, if it is in one. It keeps its ticket and credit. */
void budget_stop_waiting(struct account *account);

static inline bool account_is_waiting(const struct account *account)
{
    return atomic_load(&account->is_waiting);
}

enum request_progress {
    REQUEST_UNFINISHED,
    REQUEST_QUEUED, /* queued by MULTI; a whole transaction counts as one request */
    REQUEST_DONE,
};

/* Call after each turn of an account that has a ticket and is not waiting. Releases unused credit
 * and, once the request is done, the ticket and the priority. */
void budget_end_turn(struct account *account, enum request_progress progress);

/* True if closing this client would help a waiter, or bring the budget back under its limit. */
bool budget_needs_memory_of(struct account *account);

/* Gives the bytes of each kind that an account holds. Any thread may call it. */
void budget_holdings(const struct account *account, size_t bytes[static CLAIM_KINDS]);
