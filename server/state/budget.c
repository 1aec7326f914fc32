#include "server/state/budget.h"

#include "store/util/bits.h"
#include "store/util/invariant.h"

#define INPUT_KINDS (BIT(CLAIM_REQUEST) | BIT(CLAIM_TRANSACTION))
#define BUFFER_KINDS (INPUT_KINDS | BIT(CLAIM_REPLY) | BIT(CLAIM_HANDSHAKE))

/* Each kind has one queue for each of these classes, so that a claim is not held up by an older
 * claim that is blocked by a different limit. */
enum claim_size {
    SMALL,
    MEDIUM, /* likely to be able to go ahead of older claims */
    LARGE,
    OVER_CAP, /* exceeds the input cap by itself, so only fits with the priority */
};

enum obstacle { NO_OBSTACLE, INPUT_CAP, TLS_CAP, TOTAL };

/* Limits. */

/* The budget, or what the store can provide. The reserves and the caps are fractions of this. */
static size_t buffer_limit(const struct budget *budget)
{
    return MIN(budget->limit, budget->capacity);
}

static size_t reserve_limit(const struct budget *budget)
{
    return buffer_limit(budget) / 8 / 3;
}

static size_t common_limit(const struct budget *budget)
{
    return buffer_limit(budget) - buffer_limit(budget) / 8;
}

static size_t input_cap(const struct budget *budget)
{
    return buffer_limit(budget) / 8 * 3;
}

static size_t ahead_cap(const struct budget *budget)
{
    return common_limit(budget) / 4;
}

static size_t transaction_cap(const struct budget *budget)
{
    return buffer_limit(budget) / 4;
}

/* The most that one account may hold: a request of half the budget, and the largest reply. */
static size_t account_limit(const struct budget *budget)
{
    return budget->limit + budget->limit / 2;
}

/* Holdings. */

static size_t common_of(const struct account *account, enum claim_kind kind)
{
    return account ? account->of[kind].bytes - account->of[kind].in_reserve : 0;
}

static size_t input_of(const struct account *account)
{
    return common_of(account, CLAIM_REQUEST) + common_of(account, CLAIM_TRANSACTION);
}

static size_t all_input(const struct budget *budget)
{
    return budget->common[CLAIM_REQUEST] + budget->common[CLAIM_TRANSACTION];
}

static size_t all_buffers(const struct budget *budget)
{
    return all_input(budget) + budget->common[CLAIM_REPLY] + budget->common[CLAIM_HANDSHAKE];
}

static void add_to_account(struct account *account, enum claim_kind kind, size_t bytes,
                           bool from_reserve)
{
    RELAXED_ADD(account->of[kind].bytes, bytes);
    if (from_reserve)
        account->of[kind].in_reserve += bytes;
    RELAXED_ADD(account->total, bytes);
}

static void add_to_budget(struct budget *budget, enum claim_kind kind, size_t bytes,
                          bool from_reserve)
{
    (from_reserve ? budget->in_reserve : budget->common)[kind] += bytes;
    budget->used += bytes;
}

static void add_holding(struct account *account, enum claim_kind kind, size_t bytes,
                        bool from_reserve)
{
    add_to_account(account, kind, bytes, from_reserve);
    add_to_budget(account->budget, kind, bytes, from_reserve);
}

static void remove_holding(struct account *account, enum claim_kind kind, size_t bytes)
{
    size_t common = MIN(bytes, common_of(account, kind));

    INVARIANT(bytes + account->of[kind].credit <= account->of[kind].bytes);
    add_holding(account, kind, -common, false);
    add_holding(account, kind, -(bytes - common), true);
}

/* What an account was granted ahead of others is the last that it releases. */
static void settle_ahead(struct account *account)
{
    size_t held = input_of(account) + common_of(account, CLAIM_REPLY) +
                  common_of(account, CLAIM_HANDSHAKE) + account->pinned;

    if (account->ahead > held) {
        account->budget->ahead -= account->ahead - held;
        account->ahead = held;
    }
}

static bool is_small(const struct account *account, enum claim_kind kind, size_t more)
{
    return kind < CLAIM_HANDSHAKE && account->of[kind].bytes + more <= MAX_SMALL_HOLDING;
}

static bool fits_reserve(const struct account *account, enum claim_kind kind, size_t more)
{
    const struct budget *budget = account->budget;

    return is_small(account, kind, more) &&
           budget->in_reserve[kind] + more <= reserve_limit(budget);
}

/* Leases. */

/* True if `more` bytes of any kind are within every cap, and leave the budget far from tight. */
static bool is_ample(const struct budget *budget, size_t more)
{
    size_t buffers = all_buffers(budget) + more;

    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++) {
        if (budget->in_reserve[kind] + MIN(more, MAX_SMALL_HOLDING) > reserve_limit(budget))
            return false;
    }
    return buffers <= transaction_cap(budget) / 2 && buffers + budget->slack <= input_cap(budget);
}

/* Other threads use only the accounts that wait or have the priority. So once a worker has seen its
 * lease open, it may change its accounts without the mutex, even if the lease is then recalled. */
static bool has_lease(const struct account *account)
{
    return lease_is_open(account->lease);
}

/* The mutex must be held. */
static void open_lease_if_ample(struct account *account)
{
    struct budget *budget = account->budget;

    if (has_lease(account) || budget->busy_queues || budget->priority || !is_ample(budget, 0))
        return;
    lease_open(account->lease);
    SLIST_INSERT_HEAD(&budget->leases, account->lease, link);
}

/* Closes every lease, unless the budget is ample with `more` bytes. The mutex must be held. */
static void recall_leases_for(struct budget *budget, size_t more)
{
    if (is_ample(budget, more))
        return;
    for (struct lease *lease; (lease = SLIST_FIRST(&budget->leases));) {
        SLIST_REMOVE_HEAD(&budget->leases, link);
        for (enum claim_kind kind = 0; kind < LEASED_KINDS; kind++) {
            add_to_budget(budget, kind, -lease_close_part(lease, kind, false), false);
            add_to_budget(budget, kind, -lease_close_part(lease, kind, true), true);
        }
    }
}

static bool claim_from_lease(struct account *account, enum claim_kind kind, size_t bytes)
{
    if (!has_lease(account) || account->of[kind].credit)
        return false;

    bool from_reserve = is_small(account, kind, bytes);

    if (!lease_change(account->lease, kind, from_reserve, 0, bytes))
        return false;
    add_to_account(account, kind, bytes, from_reserve);
    return true;
}

static bool release_to_lease(struct account *account, enum claim_kind kind, size_t bytes)
{
    if (!has_lease(account) || account->ahead)
        return false;

    size_t common = common_of(account, kind);

    INVARIANT(bytes + account->of[kind].credit <= account->of[kind].bytes);
    if ((common && bytes > common) || !lease_change(account->lease, kind, !common, bytes, 0))
        return false;
    add_to_account(account, kind, -bytes, !common);
    return true;
}

/* Queues. */

static enum claim_size size_of_claim(const struct account *account, enum claim_kind kind,
                                     size_t more)
{
    if (is_small(account, kind, more))
        return SMALL;
    if (kind < CLAIM_HANDSHAKE && input_of(account) + more <= ahead_cap(account->budget) / 4)
        return MEDIUM;
    return BIT(kind) & INPUT_KINDS && input_of(account) + more > input_cap(account->budget)
               ? OVER_CAP
               : LARGE;
}

/* The last account in a queue that is older than `ticket`, or NULL. Tickets are mostly very old or
 * very new, so the search starts at the nearer end. */
static struct account *last_older(struct account_queue *queue, uint64_t ticket)
{
    struct account *first = TAILQ_FIRST(queue), *found = TAILQ_LAST(queue, account_queue);

    if (!first || first->ticket > ticket)
        return NULL;
    if (found->ticket < ticket || found->ticket - ticket < ticket - first->ticket) {
        while (found->ticket > ticket)
            found = TAILQ_PREV(found, account_queue, link);
        return found;
    }
    for (found = first; TAILQ_NEXT(found, link)->ticket < ticket;)
        found = TAILQ_NEXT(found, link);
    return found;
}

static void enqueue(struct account *account, enum claim_kind kind, size_t bytes)
{
    struct budget *budget = account->budget;
    unsigned number = kind * QUEUES_PER_KIND + size_of_claim(account, kind, bytes);

    INVARIANT(!account->is_waiting);
    recall_leases_for(budget, bytes);
    if (!account->ticket)
        account->ticket = ++budget->last_ticket;

    struct account *older = last_older(&budget->queues[number], account->ticket);

    if (older)
        TAILQ_INSERT_AFTER(&budget->queues[number], older, account, link);
    else
        TAILQ_INSERT_HEAD(&budget->queues[number], account, link);
    account->queue = (unsigned char)number;
    account->wanted_kind = (unsigned char)kind;
    account->wanted = bytes;
    account->is_waiting = true;
    budget->busy_queues |= BIT(number);
    budget->waiting_requests += common_of(account, CLAIM_REQUEST);
}

static void dequeue(struct account *account)
{
    struct budget *budget = account->budget;

    TAILQ_REMOVE(&budget->queues[account->queue], account, link);
    if (TAILQ_EMPTY(&budget->queues[account->queue]))
        budget->busy_queues &= ~BIT(account->queue);
    budget->waiting_requests -= common_of(account, CLAIM_REQUEST);
    account->is_waiting = false;
}

static struct account *oldest_waiter(const struct budget *budget, uint64_t queues)
{
    struct account *oldest = NULL;

    FOR_EACH_BIT (number, queues) {
        struct account *first = TAILQ_FIRST(&budget->queues[number]);

        if (!oldest || first->ticket < oldest->ticket)
            oldest = first;
    }
    return oldest;
}

/* Granting. */

/* True if other accounts hold memory that they will release without claiming more first. What went
 * ahead does not count, since more of that may keep coming. */
static bool others_will_release(const struct account *waiter)
{
    const struct budget *budget = waiter->budget;
    size_t replies = budget->common[CLAIM_REPLY] - common_of(waiter, CLAIM_REPLY);
    size_t requests = budget->common[CLAIM_REQUEST] - budget->waiting_requests;

    return replies + requests > budget->ahead - waiter->ahead;
}

static bool exceeds_input_cap(const struct account *waiter)
{
    const struct budget *budget = waiter->budget;
    size_t transactions =
        budget->common[CLAIM_TRANSACTION] - common_of(budget->priority, CLAIM_TRANSACTION);
    /* A transaction's size is not known ahead, so a new transaction gets only half the cap. That
     * leaves room for the open transactions to grow. */
    size_t cap = transaction_cap(budget) / (common_of(waiter, CLAIM_TRANSACTION) ? 1 : 2);

    return all_input(budget) - input_of(budget->priority) + waiter->wanted > input_cap(budget) ||
           (waiter->wanted_kind == CLAIM_TRANSACTION && transactions + waiter->wanted > cap);
}

/* A client may open many connections and then complete their handshakes in order, as
 * redis-benchmark does. If a faster worker has filled the cap with that client's later connections,
 * the earlier ones must still fit, so they get a higher cap. */
static bool exceeds_tls_cap(const struct account *waiter)
{
    const struct budget *budget = waiter->budget;
    size_t handshakes = budget->common[CLAIM_HANDSHAKE] + waiter->wanted;
    bool is_behind_newer = waiter->ticket < budget->newest_handshake;
    size_t cap = MAX(buffer_limit(budget) / 8, waiter->wanted) * (is_behind_newer ? 3 : 2);

    return handshakes > cap;
}

static enum obstacle obstacle_for(const struct account *waiter)
{
    const struct budget *budget = waiter->budget;
    bool fits = all_buffers(budget) + waiter->wanted <= common_limit(budget);

    if (waiter == budget->priority)
        return fits || !others_will_release(waiter) ? NO_OBSTACLE : TOTAL;
    if (waiter->wanted_kind == CLAIM_HANDSHAKE && exceeds_tls_cap(waiter))
        return TLS_CAP;
    if (BIT(waiter->wanted_kind) & INPUT_KINDS && exceeds_input_cap(waiter))
        return INPUT_CAP;
    if (budget->is_full && budget->ahead + waiter->wanted > ahead_cap(budget))
        return TOTAL;
    return fits ? NO_OBSTACLE : TOTAL;
}

static void note_obstacle(const struct account *waiter, enum obstacle obstacle)
{
    struct budget *budget = waiter->budget;

    if (is_small(waiter, waiter->wanted_kind, waiter->wanted))
        budget->wanted_reserve |= BIT(waiter->wanted_kind);
    if (obstacle == TOTAL) {
        budget->is_full = true;
        budget->wanted_common |= BUFFER_KINDS;
    } else if (obstacle == INPUT_CAP) {
        budget->wanted_common |= INPUT_KINDS;
    } else {
        budget->wanted_common |= BIT(CLAIM_HANDSHAKE);
    }
}

/* Ends the priority once its holder neither waits nor holds input that is exempt from the cap. */
static void drop_unused_priority(struct budget *budget)
{
    if (budget->priority && !budget->priority->is_waiting && !input_of(budget->priority))
        budget->priority = NULL;
}

/* Grants a waiter's claim and wakes it, unless it is `caller`. If the claim does not fit, records
 * the obstacle and returns false. The first blocked waiter takes the priority if that is free. */
static bool try_grant(struct account *waiter, const struct account *caller)
{
    struct budget *budget = waiter->budget;
    enum claim_kind kind = waiter->wanted_kind;
    bool from_reserve = fits_reserve(waiter, kind, waiter->wanted);
    enum obstacle obstacle = from_reserve ? NO_OBSTACLE : obstacle_for(waiter);

    if (!budget->priority && (obstacle == INPUT_CAP || obstacle == TOTAL)) {
        budget->priority = waiter;
        obstacle = obstacle_for(waiter);
    }
    if (obstacle != NO_OBSTACLE) {
        note_obstacle(waiter, obstacle);
        return false;
    }
    dequeue(waiter);
    add_holding(waiter, kind, waiter->wanted, from_reserve);
    waiter->of[kind].credit += waiter->wanted;
    if (budget->is_full && !from_reserve) {
        waiter->ahead += waiter->wanted;
        budget->ahead += waiter->wanted;
    }
    if (kind == CLAIM_HANDSHAKE)
        budget->newest_handshake = MAX(budget->newest_handshake, waiter->ticket);
    drop_unused_priority(budget);
    if (waiter != caller)
        budget->wake(waiter);
    return true;
}

/* Marks the kinds that are over their limits. That can happen with no account waiting, after
 * maxmemory-clients has been lowered. */
static void note_excess(struct budget *budget)
{
    uint64_t common = 0, reserve = 0;

    if (budget->used <= budget->limit && !budget->has_excess)
        return;
    if (all_buffers(budget) > common_limit(budget))
        common |= BUFFER_KINDS;
    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++) {
        if (budget->in_reserve[kind] > reserve_limit(budget))
            reserve |= BIT(kind);
    }
    budget->wanted_common |= common;
    budget->wanted_reserve |= reserve;
    budget->has_excess = common || reserve;
}

/* Every worker reads these flags all the time, so they are written only when they change. */
static void publish(_Atomic bool *flag, bool value)
{
    if (*flag != value)
        *flag = value;
}

/* Grants the claims that fit, oldest first, records what blocks the rest, and updates the flags
 * that workers read. The mutex must be held. */
static void grant_waiters(struct budget *budget, const struct account *caller)
{
    uint64_t blocked = 0;

    budget->is_full = false;
    budget->wanted_common = budget->wanted_reserve = 0;
    drop_unused_priority(budget);
    if (budget->priority && budget->priority->is_waiting)
        try_grant(budget->priority, caller);
    for (struct account *next; (next = oldest_waiter(budget, budget->busy_queues & ~blocked));) {
        if (!try_grant(next, caller))
            blocked |= BIT(next->queue);
    }
    note_excess(budget);

    size_t capped_input = all_input(budget) - input_of(budget->priority);

    if (budget->overdraft && all_buffers(budget) <= common_limit(budget))
        budget->overdraft = 0;
    publish(&budget->needs_memory, budget->wanted_common || budget->wanted_reserve);
    publish(&budget->is_tight, budget->is_full ||
                                   capped_input + budget->slack > input_cap(budget) ||
                                   all_buffers(budget) + 2 * budget->slack > common_limit(budget));
}

static void lock(struct budget *budget)
{
    pthread_mutex_lock(&budget->mutex);
}

static void grant_and_unlock(struct budget *budget)
{
    grant_waiters(budget, NULL);
    pthread_mutex_unlock(&budget->mutex);
}

/* Consistency checks, for the rare calls. The mutex must be held. */

static void check_budget(const struct budget *budget)
{
    const struct account *priority = budget->priority;
    size_t sum = 0;

    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++)
        sum += budget->common[kind] + budget->in_reserve[kind];
    INVARIANT(sum == budget->used);
    for (unsigned number = 0; number < BUDGET_QUEUES; number++)
        INVARIANT(TAILQ_EMPTY(&budget->queues[number]) == !(budget->busy_queues & BIT(number)));
    INVARIANT(budget->waiting_requests <= budget->common[CLAIM_REQUEST]);
    INVARIANT(budget->busy_queues || !budget->waiting_requests);
    INVARIANT(SLIST_EMPTY(&budget->leases) || (!budget->busy_queues && !priority));
    INVARIANT(!priority || priority->is_waiting || input_of(priority));
}

static void check_account(const struct account *account)
{
    size_t sum = 0;

    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++) {
        const struct holding *holding = &account->of[kind];

        INVARIANT(holding->credit <= holding->bytes && holding->in_reserve <= holding->bytes);
        sum += holding->bytes;
    }
    INVARIANT(sum == account->total);
}

/* The interface. */

void budget_init(struct budget *budget, budget_wake_fn *wake)
{
    *budget =
        (struct budget){.mutex = PTHREAD_MUTEX_INITIALIZER, .capacity = SIZE_MAX / 2, .wake = wake};
    for (size_t number = 0; number < BUDGET_QUEUES; number++)
        TAILQ_INIT(&budget->queues[number]);
}

void budget_set_limit(struct budget *budget, size_t limit, size_t slack)
{
    lock(budget);
    check_budget(budget);
    budget->limit = limit;
    budget->slack = slack;
    recall_leases_for(budget, 0);
    grant_and_unlock(budget);
}

void budget_set_capacity(struct budget *budget, size_t capacity)
{
    size_t old = atomic_load_explicit(&budget->capacity, memory_order_relaxed);

    if (capacity >= old - old / 16 && capacity <= old + old / 16)
        return;
    lock(budget);
    budget->capacity = capacity;
    recall_leases_for(budget, 0);
    grant_and_unlock(budget);
}

size_t budget_used(struct budget *budget)
{
    lock(budget);

    size_t used = budget->used;

    /* A shared charge may move from one lease to another meanwhile, and be subtracted twice. */
    for (const struct lease *lease = SLIST_FIRST(&budget->leases); lease;
         lease = SLIST_NEXT(lease, link))
        used -= MIN(used, lease_bytes(lease));
    pthread_mutex_unlock(&budget->mutex);
    return used;
}

void budget_take_ticket(struct account *account)
{
    lock(account->budget);
    INVARIANT(!account->ticket && !account->total);
    account->ticket = ++account->budget->last_ticket;
    pthread_mutex_unlock(&account->budget->mutex);
}

/* Tries to add `more` bytes of credit now. The claim is queued so that older waiters are considered
 * first, and is dequeued again if it is not granted at once. */
static enum claim_result raise_credit(struct account *account, enum claim_kind kind, size_t more)
{
    struct budget *budget = account->budget;
    uint64_t ticket = account->ticket;

    if (account->total + more > account_limit(budget) && !is_small(account, kind, more))
        return CLAIM_TOO_LARGE;
    enqueue(account, kind, more);
    grant_waiters(budget, account);

    bool is_granted = !account->is_waiting;

    if (!is_granted) {
        dequeue(account);
        grant_waiters(budget, NULL);
    }
    /* Only an account that has waited, or holds input, needs to keep a ticket. */
    if (!ticket && !input_of(account))
        account->ticket = 0;
    return is_granted ? CLAIM_GRANTED : CLAIM_MUST_WAIT;
}

enum claim_result budget_claim(struct account *account, enum claim_kind kind, size_t bytes)
{
    struct holding *holding = &account->of[kind];

    if (claim_from_lease(account, kind, bytes))
        return CLAIM_GRANTED;
    lock(account->budget);

    enum claim_result result = bytes > holding->credit
                                   ? raise_credit(account, kind, bytes - holding->credit)
                                   : CLAIM_GRANTED;

    if (result == CLAIM_GRANTED)
        holding->credit -= bytes;
    open_lease_if_ample(account);
    pthread_mutex_unlock(&account->budget->mutex);
    return result;
}

void budget_force(struct account *account, enum claim_kind kind, size_t bytes)
{
    struct budget *budget = account->budget;
    struct holding *holding = &account->of[kind];

    if (claim_from_lease(account, kind, bytes))
        return;
    lock(budget);
    INVARIANT(!account->is_waiting);
    recall_leases_for(budget, bytes);

    size_t credit = MIN(bytes, holding->credit);

    holding->credit -= credit;
    add_holding(account, kind, bytes - credit, fits_reserve(account, kind, bytes - credit));
    if (kind == CLAIM_REPLY && common_of(account, kind) &&
        all_buffers(budget) > common_limit(budget))
        budget->overdraft = MAX(budget->overdraft, holding->bytes + account->pinned);
    open_lease_if_ample(account);
    grant_and_unlock(budget);
}

void budget_release(struct account *account, enum claim_kind kind, size_t bytes)
{
    if (release_to_lease(account, kind, bytes))
        return;
    lock(account->budget);
    INVARIANT(!account->is_waiting || kind != CLAIM_REQUEST);
    remove_holding(account, kind, bytes);
    settle_ahead(account);
    grant_and_unlock(account->budget);
}

void budget_charge_shared(struct account *account, size_t bytes)
{
    struct budget *budget = account->budget;

    if (has_lease(account) && bytes <= common_of(account, CLAIM_REPLY)) {
        add_to_account(account, CLAIM_REPLY, -bytes, false);
        return;
    }
    lock(budget);
    recall_leases_for(budget, bytes);
    remove_holding(account, CLAIM_REPLY, bytes);
    add_to_budget(budget, CLAIM_REPLY, bytes, false);
    grant_and_unlock(budget);
}

void budget_release_shared(struct account *account, size_t bytes)
{
    struct budget *budget = account->budget;

    if (lease_change(account->lease, CLAIM_REPLY, false, bytes, 0))
        return;
    lock(budget);
    INVARIANT(bytes <= budget->common[CLAIM_REPLY]);
    add_to_budget(budget, CLAIM_REPLY, -bytes, false);
    grant_and_unlock(budget);
}

void budget_unpin(struct account *account, size_t bytes)
{
    account->pinned -= bytes;
    if (!account->ahead)
        return;
    lock(account->budget);
    settle_ahead(account);
    grant_and_unlock(account->budget);
}

struct shortage budget_may_commit(struct account *account)
{
    size_t overdraft = account->budget->overdraft;

    /* An account that has already waited for that much credit may go ahead: its reply is assumed to
     * be no larger than the one that overdrew the budget. */
    if (overdraft <= account->of[CLAIM_REPLY].credit)
        return (struct shortage){CLAIM_GRANTED, CLAIM_REPLY, 0};
    return budget_shortage(account, CLAIM_MUST_WAIT, CLAIM_REPLY, overdraft + MAX_SMALL_HOLDING);
}

static size_t pinned_as(const struct account *account, enum claim_kind kind)
{
    return kind == CLAIM_REPLY ? account->pinned : 0;
}

struct shortage budget_shortage(struct account *account, enum claim_result result,
                                enum claim_kind kind, size_t more)
{
    const struct holding *holding = &account->of[kind];

    return (struct shortage){result, kind,
                             holding->bytes - holding->credit + pinned_as(account, kind) + more};
}

void budget_wait(struct account *account, struct shortage shortage)
{
    struct budget *budget = account->budget;

    lock(budget);

    size_t held = account->of[shortage.kind].bytes + pinned_as(account, shortage.kind);
    size_t room = account_limit(budget) - MIN(account->total, account_limit(budget));
    size_t more = shortage.holding - MIN(held, shortage.holding);

    INVARIANT(shortage.result == CLAIM_MUST_WAIT);
    enqueue(account, shortage.kind, MIN(more, MAX(room, MAX_SMALL_HOLDING)));
    grant_and_unlock(budget);
}

void budget_stop_waiting(struct account *account)
{
    lock(account->budget);
    check_budget(account->budget);
    check_account(account);
    if (account->is_waiting)
        dequeue(account);
    grant_and_unlock(account->budget);
}

/* The priority can end only when its holder's input fits under the caps that will then apply. */
static bool may_keep_input_without_priority(const struct budget *budget)
{
    return all_input(budget) <= input_cap(budget) &&
           budget->common[CLAIM_TRANSACTION] <= transaction_cap(budget);
}

void budget_end_turn(struct account *account, enum request_progress progress)
{
    struct budget *budget = account->budget;

    lock(budget);
    INVARIANT(!account->is_waiting);
    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++) {
        /* Input credit is kept while the request is unfinished, because a request that needs two
         * kinds of memory waits for them one at a time. */
        bool keeps_credit = progress == REQUEST_UNFINISHED && BIT(kind) & INPUT_KINDS;
        size_t unused = keeps_credit ? 0 : account->of[kind].credit;

        account->of[kind].credit -= unused;
        remove_holding(account, kind, unused);
    }
    settle_ahead(account);
    if (progress == REQUEST_DONE) {
        if (account == budget->priority &&
            (!input_of(account) || may_keep_input_without_priority(budget)))
            budget->priority = NULL;
        if (account != budget->priority)
            account->ticket = 0;
    }
    grant_and_unlock(budget);
}

bool budget_needs_memory_of(struct account *account)
{
    struct budget *budget = account->budget;
    uint64_t common = account->pinned ? BIT(CLAIM_REPLY) : 0, in_reserve = 0;

    lock(budget);
    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++) {
        /* Only a waiter's replies count. Its input cannot block others indefinitely, since the
         * account with the priority may overdraw the budget. */
        if (account->is_waiting && kind != CLAIM_REPLY)
            continue;
        common |= common_of(account, kind) ? BIT(kind) : 0;
        in_reserve |= account->of[kind].in_reserve ? BIT(kind) : 0;
    }

    bool is_wanted = common & budget->wanted_common || in_reserve & budget->wanted_reserve;

    pthread_mutex_unlock(&budget->mutex);
    return is_wanted;
}

void budget_holdings(const struct account *account, size_t bytes[static CLAIM_KINDS])
{
    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++)
        bytes[kind] = account->of[kind].bytes;
}
