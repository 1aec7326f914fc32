#include "server/clients/budget.h"

#include <inttypes.h>

#include "server/base/log.h"
#include "store/bits.h"

#define STALE_MSEC 2300

/* What is left out here is for the small holdings of everyone else. */
size_t budget_largest_claim(const struct budget *budget)
{
    size_t limit = RELAXED_LOAD(budget->limit);

    return limit - limit / 64;
}

/* A little over half, so that a value of half the budget can be both received and sent. */
static size_t overdraft(size_t limit)
{
    return limit / 2 + limit / 64;
}

/* The most that may be in use once a claim that could have waited is granted. */
static size_t patient_limit(size_t limit, size_t held_by_others)
{
    return held_by_others <= limit / 16 ? limit : limit - limit / 8;
}

static enum claim_result judge(const struct budget *budget, size_t used, size_t held, size_t bytes)
{
    if (held + bytes > budget_largest_claim(budget))
        return CLAIM_TOO_LARGE;
    return used + bytes <= patient_limit(RELAXED_LOAD(budget->limit), used - held)
               ? CLAIM_GRANTED
               : CLAIM_MUST_WAIT;
}

static void add_held(struct client *client, size_t bytes, msec_t now)
{
    size_t held = RELAXED_LOAD(client->held);

    if (!held)
        RELAXED_STORE(client->holding_since, now);
    RELAXED_STORE(client->held, held + bytes);
}

enum claim_result budget_ask(const struct budget *budget, const struct client *client, size_t bytes)
{
    return judge(budget, atomic_load(&budget->used), RELAXED_LOAD(client->held), bytes);
}

enum claim_result budget_claim(struct budget *budget, struct client *client, size_t bytes,
                               msec_t now)
{
    size_t used = atomic_load(&budget->used);

    do {
        enum claim_result result = judge(budget, used, RELAXED_LOAD(client->held), bytes);

        if (result != CLAIM_GRANTED)
            return result;
    } while (!atomic_compare_exchange_weak(&budget->used, &used, used + bytes));
    add_held(client, bytes, now);
    return CLAIM_GRANTED;
}

enum claim_result budget_overdraw(struct budget *budget, struct client *client, size_t bytes,
                                  msec_t now)
{
    size_t limit = RELAXED_LOAD(budget->limit), held = RELAXED_LOAD(client->held);
    size_t used = atomic_load(&budget->used);
    const struct client *debtor = NULL;

    if (held + bytes > budget_largest_claim(budget) + overdraft(limit))
        return CLAIM_TOO_LARGE;
    if (used + bytes > patient_limit(limit, used - held) + overdraft(limit) ||
        (!atomic_compare_exchange_strong(&budget->debtor, &debtor, client) && debtor != client))
        return CLAIM_MUST_WAIT;
    atomic_fetch_add(&budget->used, bytes);
    add_held(client, bytes, now);
    return CLAIM_GRANTED;
}

void budget_release(struct budget *budget, struct client *client, size_t bytes)
{
    size_t held = RELAXED_LOAD(client->held) - bytes;
    size_t used = atomic_fetch_sub(&budget->used, bytes) - bytes;

    RELAXED_STORE(client->held, held);
    if (bytes >= LARGE_HOLDING)
        atomic_fetch_add(&budget->turnover, 1);
    if (atomic_load(&budget->debtor) == client &&
        (used <= RELAXED_LOAD(budget->limit) || held < LARGE_HOLDING))
        atomic_store(&budget->debtor, NULL);
}

static bool is_idle_since(const struct client *client, msec_t since)
{
    return MAX(RELAXED_LOAD(client->holding_since), RELAXED_LOAD(client->active_at)) <= since;
}

/* The largest holder, if it has been idle since `since`; or else the largest that has been idle for
 * much longer. `*staying` is what all the undoomed hold. */
static struct client *largest_holder_locked(const struct budget *budget, msec_t since,
                                            size_t *staying)
{
    struct client *client, *largest = NULL, *largest_stale = NULL;
    size_t most = 0, most_stale = LARGE_HOLDING;

    *staying = 0;
    TAILQ_FOREACH (client, &budget->clients->all, link) {
        size_t held = atomic_load(&client->doomed) ? 0 : RELAXED_LOAD(client->held);

        *staying += held;
        if (held > most) {
            largest = client;
            most = held;
        }
        if (held > most_stale && is_idle_since(client, since - STALE_MSEC)) {
            largest_stale = client;
            most_stale = held;
        }
    }
    return largest && is_idle_since(largest, since) ? largest : largest_stale;
}

static void evict_locked(struct budget *budget, struct client *client)
{
    char address[ADDRESS_TEXT_MAX];

    log_line(LOG_WARNING,
             "disconnecting client %" PRIu64 " (%s): it holds %zu bytes and "
             "maxmemory-clients (%zu bytes) is spent",
             client->id, socket_address(client->fd, REMOTE_END, address),
             RELAXED_LOAD(client->held), RELAXED_LOAD(budget->limit));
    atomic_store(&client->evicted, true);
    client_doom_locked(client);
}

static size_t ceiling(const struct budget *budget)
{
    size_t limit = RELAXED_LOAD(budget->limit);

    return limit + (atomic_load(&budget->debtor) ? overdraft(limit) : 0);
}

void budget_enforce(struct budget *budget)
{
    struct client *largest;
    size_t staying;

    if (atomic_load(&budget->used) <= ceiling(budget))
        return;

    pthread_mutex_lock(&budget->clients->mutex);
    while ((largest = largest_holder_locked(budget, INT64_MAX, &staying)) &&
           staying > ceiling(budget))
        evict_locked(budget, largest);
    pthread_mutex_unlock(&budget->clients->mutex);
}

void budget_seize(struct budget *budget, struct client *client, size_t bytes, msec_t now)
{
    add_held(client, bytes, now);
    atomic_fetch_add(&budget->used, bytes);
    budget_enforce(budget);
}

void budget_clear_way(struct budget *budget, struct client *client, size_t bytes, msec_t since)
{
    struct client *largest;
    size_t staying;

    pthread_mutex_lock(&budget->clients->mutex);
    while (!atomic_load(&client->doomed) &&
           (largest = largest_holder_locked(budget, since, &staying))) {
        enum claim_result result = judge(budget, staying, RELAXED_LOAD(client->held), bytes);

        if (result == CLAIM_GRANTED)
            break;
        evict_locked(budget, result == CLAIM_TOO_LARGE ? client : largest);
    }
    pthread_mutex_unlock(&budget->clients->mutex);
}
