/* Reading and touching a key, and choosing the one client that is to refill it. */
#include "server/commands/memcached/handler.h"

static void fill_outcome(struct mc_call *mc, const struct store_attrs *attrs, msec_t old_deadline)
{
    mc->outcome.flags = attrs->flags;
    mc->outcome.cas = attrs->cas & CAS_NUMBER;
    mc_note_ttls(mc, old_deadline);
}

/* Stores an empty placeholder after a miss, which tells later clients that one client is already
 * refilling the key. */
static enum mc_status create_placeholder(struct mc_call *mc)
{
    struct store_attrs attrs = {
        .deadline = mc_first_deadline(mc),
        .cas = mc_cas_if_wanted(mc) | MARK_WON,
    };

    fill_outcome(mc, &attrs, NO_DEADLINE);
    mc->outcome.is_new = mc->outcome.has_won = true;
    return mc_put(mc, slice_of(""), &attrs);
}

static bool expires_soon(const struct mc_call *mc, msec_t deadline)
{
    return mc_asks(mc, MC_REFILLS_EARLY) && deadline != NO_DEADLINE &&
           deadline < mc_deadline(mc->call, mc->request->refill_expiry);
}

static void choose_refiller(struct mc_call *mc, struct store_attrs *attrs, msec_t old_deadline)
{
    struct mc_outcome *outcome = &mc->outcome;
    msec_t deadline = mc_asks(mc, MC_EXPIRY_FIRST) ? attrs->deadline : old_deadline;

    outcome->is_stale = attrs->cas & MARK_STALE;
    outcome->has_lost = attrs->cas & MARK_WON;
    outcome->has_won = !outcome->has_lost && (outcome->is_stale || expires_soon(mc, deadline));
    if (outcome->has_won)
        attrs->cas |= MARK_WON;
}

static enum mc_status reply_hit(struct mc_call *mc, const struct store_item *item)
{
    struct call *call = mc->call;
    struct store_attrs attrs = item->attrs;

    if (mc_asks(mc, MC_SETS_EXPIRY))
        attrs.deadline = mc_deadline(call, mc->request->expiry);
    if (!(attrs.cas & CAS_NUMBER))
        attrs.cas |= mc_cas_if_wanted(mc);
    if (mc_asks(mc, MC_MAY_WIN))
        choose_refiller(mc, &attrs, item->attrs.deadline);
    fill_outcome(mc, &attrs, item->attrs.deadline);
    mc->outcome.size = item->size;
    mc->outcome.spliced = call_spliced_bytes(call, item);

    char *value = mc_reply(call->out, mc->request, &mc->outcome);

    if (value)
        call_write_value(call, item, value);
    mc->has_replied = true;
    if (call->out->failed)
        return MC_OK;
    if (attrs.deadline != item->attrs.deadline) {
        call_name_event_in_class(call, attrs.deadline ? "expire" : "persist", EVENTS_GENERIC);
        if (mc_set_attrs(mc, &attrs) == MC_OK)
            return MC_OK;
    } else if (attrs.cas == item->attrs.cas ||
               store_set_cas(call->store, &mc->key, attrs.cas) == STORE_OK ||
               !mc->outcome.has_won) {
        /* Reads must succeed in a full cache. If a new CAS number could not be stored, the reply
         * stands, and that number never matches. */
        return MC_OK;
    }
    output_rewind(call->out, call->reply_start);
    mc->has_replied = false;
    return MC_NO_MEMORY;
}

bool mc_get_copies_key(struct mc_call *mc)
{
    struct store_session *store = mc->call->store;
    struct store_item item;

    if (mc->request->options & (MC_SETS_EXPIRY | MC_CREATES | MC_REFILLS_EARLY | MC_NO_LRU_BUMP) ||
        !store_copy_key(store, &mc->key, STORE_COPY_VALUE))
        return false;
    return !store_peek(store, &mc->key, &item) ||
           (!(item.attrs.cas & MARK_STALE) &&
            (item.attrs.cas & CAS_NUMBER || !mc_asks(mc, MC_WANTS_CAS)));
}

enum mc_status mc_get(struct mc_call *mc)
{
    struct call *call = mc->call;
    struct store_item item;
    bool exists = mc_asks(mc, MC_NO_LRU_BUMP) ? store_peek(call->store, &mc->key, &item)
                                              : store_get(call->store, &mc->key, &item);
    bool is_hit = exists && item.attrs.type == STORE_STRING;

    if (mc->request->verb == MC_GET)
        call_count_read(call, is_hit);
    if (is_hit)
        return reply_hit(mc, &item);
    return !exists && mc_asks(mc, MC_CREATES) ? create_placeholder(mc) : MC_MISSING;
}
