#include "server/commands/memcached/handler.h"

#define MAX_RELATIVE_SECONDS ((int64_t)30 * 24 * 60 * 60)
#define LONG_AGO 1

/* The number is the Unix time in nanoseconds, adjusted so that its remainder by the worker count is
 * this worker's number. So no two workers can generate the same number. */
uint64_t mc_next_cas(struct mc_call *mc)
{
    const struct server *server = call_server(mc->call);
    uint64_t now = (uint64_t)(server->clock.origin + clock_read_nsec(CLOCK_BOOTTIME));
    uint64_t own =
        now - now % server->worker_count + (uint64_t)(call_worker(mc->call) - server->workers);

    *mc->last_cas = MAX(own, *mc->last_cas + server->worker_count);
    return *mc->last_cas & CAS_NUMBER;
}

bool mc_peek(struct mc_call *mc, struct store_item *item)
{
    return store_peek(mc->call->store, &mc->key, item) && item->attrs.type == STORE_STRING;
}

bool mc_exists(struct mc_call *mc)
{
    struct store_item item;

    return store_peek(mc->call->store, &mc->key, &item);
}

uint64_t mc_cas_if_wanted(struct mc_call *mc)
{
    return mc_asks(mc, MC_WANTS_CAS) ? mc_next_cas(mc) : 0;
}

bool mc_cas_allows(const struct mc_call *mc, const struct store_attrs *attrs)
{
    uint64_t given = mc->request->cas;

    return !mc_asks(mc, MC_CHECKS_CAS) || (given && given == (attrs->cas & CAS_NUMBER));
}

msec_t mc_deadline(const struct call *call, int64_t expiry)
{
    if (expiry <= 0)
        return expiry ? LONG_AGO : NO_DEADLINE;
    if (expiry <= MAX_RELATIVE_SECONDS)
        return call->now + expiry * 1000;

    msec_t deadline = call_time_from_unix(call, expiry * 1000);

    return MAX(deadline, LONG_AGO);
}

msec_t mc_first_deadline(const struct mc_call *mc)
{
    const struct mc_request *request = mc->request;

    return mc_deadline(mc->call,
                       mc_asks(mc, MC_EXPIRY_LAST) ? request->expiry : request->first_expiry);
}

/* Returns the seconds left, rounded up, or -1 if there is no deadline. */
static int64_t ttl_of(const struct call *call, msec_t deadline)
{
    return deadline == NO_DEADLINE ? -1 : MAX(deadline - call->now + 999, 0) / 1000;
}

void mc_note_ttls(struct mc_call *mc, msec_t old_deadline)
{
    const struct call *call = mc->call;

    mc->outcome.old_ttl = ttl_of(call, old_deadline);
    if (mc_asks(mc, MC_SETS_EXPIRY))
        mc->outcome.ttl = ttl_of(call, mc_deadline(call, mc->request->expiry));
    if (mc_asks(mc, MC_CREATES))
        mc->outcome.first_ttl = ttl_of(call, mc_deadline(call, mc->request->first_expiry));
}

static bool expires_at_once(struct mc_call *mc, const struct store_attrs *attrs)
{
    if (attrs->deadline == NO_DEADLINE || attrs->deadline >= mc->call->now)
        return false;
    store_put_expired(mc->call->store, &mc->key);
    return true;
}

enum mc_status mc_put(struct mc_call *mc, struct slice value, const struct store_attrs *attrs)
{
    if (!expires_at_once(mc, attrs) && call_put(mc->call, &mc->key, value, attrs) != STORE_OK)
        return MC_NO_MEMORY;
    mc->outcome.cas = attrs->cas & CAS_NUMBER;
    return MC_OK;
}

enum mc_status mc_set_attrs(struct mc_call *mc, const struct store_attrs *attrs)
{
    if (expires_at_once(mc, attrs) || store_set_attrs(mc->call->store, &mc->key, attrs) == STORE_OK)
        return MC_OK;
    return MC_NO_MEMORY;
}
