/* Admission control for the memory that clients hold (maxmemory-clients).
 *
 * Memory is claimed before it is used. A claim that does not fit waits in a queue, while its
 * request stays in the socket or is run again later. No mix of clients can deadlock:
 *
 * - A reply is released as its client reads, and needs nothing more. Requests and transactions may
 *   need more before they are released, so together they are capped at 3/8 of the budget.
 * - The oldest waiter gets the priority, which lifts that cap until its request is done. Younger
 *   claims wait behind it. If it still does not fit once nothing else is going to be released, it
 *   overdraws the budget. So it finishes, and then the next oldest does.
 * - Small holdings have reserves of their own, an eighth in all, and never wait for large ones.
 *
 *     | reserves 1/8 | requests and transactions, up to 3/8 | replies, and the priority's request |
 *
 * The state of TLS connections is taken off the budget first.
 *
 * This module only counts. It knows nothing of sockets or time, so it disconnects no one: it tells
 * the workers whose memory is wanted back. Every function takes the budget's mutex, and only an
 * account's own worker may pass that account. */
#pragma once

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

#include "store/util/macros.h"

/* An account that holds no more than this of a kind may use that kind's reserve. */
#define MAX_SMALL_HOLDING (32 * KIB)

enum claim_kind {
    CLAIM_REQUEST,     /* input that has been read */
    CLAIM_TRANSACTION, /* queued commands and watches, which may be held for long */
    CLAIM_REPLY,       /* output, and what a command needs only while it runs */
    CLAIM_HANDSHAKE,   /* the TLS state of a client that has not logged in */
    CLAIM_SESSION, /* that of one that has; it takes the place of a handshake, and never waits */
    CLAIM_KINDS,
};

/* In rising order of severity. */
enum claim_result {
    CLAIM_GRANTED,
    CLAIM_MUST_WAIT, /* others hold what it needs, or are ahead of it */
    CLAIM_TOO_LARGE, /* it could never be granted */
    CLAIM_NO_MEMORY, /* for callers: it was granted, but the allocation failed */
};

/* A claim that failed, and how much of its kind the account must hold to succeed next time. */
struct shortage {
    enum claim_result result;
    enum claim_kind kind;
    size_t holding;
};

/* What one client holds. */
struct account {
    struct budget *budget;
    _Atomic size_t total; /* of all kinds; any thread may read it */
    size_t pinned; /* bytes of stored values that it is sending; see budget_charge_shared() */
    struct holding {
        size_t bytes;
        size_t credit;     /* of those, granted after a wait and not yet claimed */
        size_t in_reserve; /* of those, the part from the reserve */
    } of[CLAIM_KINDS];

    uint64_t ticket; /* its age among waiters, kept until its request is done; or 0 */
    _Atomic bool is_waiting;
    unsigned char queue, wanted_kind;
    size_t wanted;
    TAILQ_ENTRY(account) link;
};

/* Called on any thread, under the budget's mutex, when a wait has ended in a grant. */
typedef void budget_wake_fn(struct account *account);

enum { QUEUES_PER_KIND = 3, BUDGET_QUEUES = CLAIM_KINDS * QUEUES_PER_KIND };

struct budget {
    /* Read without the mutex, and seldom written. */
    alignas(CACHE_LINE) _Atomic size_t limit, capacity;
    _Atomic bool is_tight;    /* claim before reading or writing, and not only for what is left */
    _Atomic bool is_short;    /* some holdings are wanted back */
    _Atomic size_t overdraft; /* the size of a forced reply that keeps the budget overdrawn, or 0 */

    alignas(CACHE_LINE) pthread_mutex_t mutex;
    _Atomic size_t used;
    size_t slack;
    size_t common[CLAIM_KINDS], in_reserve[CLAIM_KINDS]; /* `used`, by where it came from */
    size_t waiting_requests; /* the part of common[CLAIM_REQUEST] whose holders wait for more */

    struct account *priority;
    uint64_t last_ticket, busy_queues;
    uint64_t newest_handshake; /* the highest ticket whose handshake has been admitted */
    TAILQ_HEAD(account_queue, account) queues[BUDGET_QUEUES]; /* each in the order of tickets */
    budget_wake_fn *wake;

    /* Why the waiters wait. */
    bool is_full;                           /* for the total, so no younger claim may pass */
    uint64_t wanted_common, wanted_reserve; /* bit k: holdings of kind k are in their way */
};

/* Set the limits before the first claim. */
void budget_init(struct budget *budget, budget_wake_fn *wake);
/* `limit` is maxmemory-clients. `slack` is the most that all workers together read, or write,
 * between two looks at budget_is_tight(). */
void budget_set_limit(struct budget *budget, size_t limit, size_t slack);
/* What the store can really give, which may be less than the limit. A small change is ignored, so
 * that workers can report it in every pass. */
void budget_set_capacity(struct budget *budget, size_t capacity);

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

/* Gives a new account its place in the order before its first claim. */
void budget_take_ticket(struct account *account);
/* Grants `bytes` more now, from the account's credit first, or else changes nothing. */
enum claim_result budget_claim(struct account *account, enum claim_kind kind, size_t bytes);
/* For bytes that exist already and cannot wait. The caller must bound them: by having checked
 * budget_is_tight(), or budget_may_commit(). */
void budget_force(struct account *account, enum claim_kind kind, size_t bytes);
void budget_release(struct account *account, enum claim_kind kind, size_t bytes);

/* A pinned value is charged once, however many clients send it. The first claims it as a reply and
 * hands the charge over to the budget; the last releases it. */
void budget_charge_shared(struct account *account, size_t bytes);
void budget_release_shared(struct budget *budget, size_t bytes);

/* A script or transaction that has written cannot be run again, so its reply is forced. To bound
 * that at one reply for each worker, none starts while such a reply overdraws the budget. */
struct shortage budget_may_commit(struct account *account);

/* Describes a failed claim of `more` bytes, before the attempt's other claims are released. */
struct shortage budget_shortage(struct account *account, enum claim_result result,
                                enum claim_kind kind, size_t more);
/* Queues the account until it has the holding. What it is granted becomes its credit, and the wake
 * function is called, perhaps at once. It may release meanwhile, but not claim. */
void budget_wait(struct account *account, struct shortage shortage);
void budget_stop_waiting(struct account *account);

static inline bool account_is_waiting(const struct account *account)
{
    return atomic_load(&account->is_waiting);
}

enum request_progress {
    REQUEST_UNFINISHED,
    REQUEST_QUEUED, /* it has joined a transaction, which counts as one request */
    REQUEST_DONE,
};

/* For an account with a ticket, after each turn in which it was not waiting: releases unused
 * credit and, once the request is done, its ticket and the priority. */
void budget_end_turn(struct account *account, enum request_progress progress);

/* True if closing this client would help a waiter, or bring the budget back under its limit. */
bool budget_wants_back(struct account *account);
