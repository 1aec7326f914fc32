/* memcached's writes: set, add, replace, cas, append, prepend, incr, decr and delete. */
#include "protocol/memcached/fields.h"
#include "protocol/number.h"
#include "server/commands/memcached/handler.h"
#include "server/system/memory.h"

#define MAX_NUMBER_TEXT 64 /* with the spaces that may be around it */

/* Checks the request's CAS number. With MC_MARKS_STALE, a write whose number is older than the
 * key's is still stored, but marked stale so that a client refills it. */
static enum mc_status check_cas(struct mc_call *mc, struct store_attrs *attrs)
{
    struct store_item item;

    if (!mc_peek(mc, &item))
        return MC_MISSING;
    if (mc_cas_allows(mc, &item.attrs))
        return MC_OK;

    uint64_t current = item.attrs.cas & CAS_NUMBER;

    if (!mc_asks(mc, MC_MARKS_STALE) || mc->request->cas > (current ? current : mc_next_cas(mc)))
        return MC_CHANGED;
    attrs->deadline = item.attrs.deadline;
    attrs->cas = MARK_STALE | (item.attrs.cas & MARK_WON);
    return MC_OK;
}

static enum mc_status check_condition(struct mc_call *mc, struct store_attrs *attrs)
{
    struct store_item item;

    if (mc_asks(mc, MC_CHECKS_CAS))
        return check_cas(mc, attrs);
    if (mc->request->verb == MC_ADD)
        return mc_exists(mc) ? MC_NOT_STORED : MC_OK;
    return mc->request->verb == MC_SET || mc_peek(mc, &item) ? MC_OK : MC_NOT_STORED;
}

enum mc_status mc_store(struct mc_call *mc)
{
    const struct mc_request *request = mc->request;
    struct store_attrs attrs = {
        .deadline = mc_deadline(mc->call, request->expiry),
        .flags = request->flags,
    };
    enum mc_status status = check_condition(mc, &attrs);

    if (status != MC_OK)
        return status;
    attrs.cas |= mc_cas_if_wanted(mc);
    return mc_put(mc, request->value, &attrs);
}

static enum mc_status prepend(struct mc_call *mc, const struct store_item *item,
                              const struct store_attrs *attrs)
{
    struct slice front = mc->request->value;
    size_t size = front.len + item->size;
    char *joined = memory_alloc(size + 1);

    if (!joined)
        return MC_NO_MEMORY;
    store_read(mc->call->store, item, 0, item->size, mempcpy(joined, front.data, front.len));

    enum mc_status status = mc_put(mc, (struct slice){joined, size}, attrs);

    memory_free(joined);
    return status;
}

enum mc_status mc_concatenate(struct mc_call *mc)
{
    struct slice value = mc->request->value;
    struct store_item item;

    if (!mc_peek(mc, &item))
        return MC_NOT_STORED;
    if (!mc_cas_allows(mc, &item.attrs))
        return MC_CHANGED;
    if (item.size + value.len > call_max_value(mc->call))
        return MC_NOT_STORED;

    if (mc->request->verb == MC_APPEND && !call_may_edit(mc->call, &mc->key, &item))
        return MC_OK; /* the output has failed, so the request runs again */

    struct store_attrs attrs = item.attrs;

    attrs.cas = mc_cas_if_wanted(mc);
    if (mc->request->verb == MC_PREPEND)
        return prepend(mc, &item, &attrs);
    if (store_append(mc->call->store, &mc->key, value.data, value.len, &attrs) != STORE_OK)
        return MC_NO_MEMORY;
    mc->outcome.cas = attrs.cas;
    return MC_OK;
}

static enum mc_status put_number(struct mc_call *mc, uint64_t number, struct store_attrs attrs)
{
    char text[MAX_INT_TEXT];

    attrs.cas = (attrs.cas & (MARK_STALE | MARK_WON)) | mc_cas_if_wanted(mc);
    mc->outcome.number = number;
    mc->outcome.size = format_uint(text, number);
    return mc_put(mc, (struct slice){text, mc->outcome.size}, &attrs);
}

static enum mc_status create_counter(struct mc_call *mc)
{
    struct store_attrs attrs = {.deadline = mc_first_deadline(mc)};

    if (!mc_asks(mc, MC_CREATES))
        return MC_MISSING;
    if (mc_exists(mc))
        return MC_NOT_STORED;
    mc->outcome.is_new = true;
    mc_note_ttls(mc, NO_DEADLINE);
    return put_number(mc, mc->request->initial, attrs);
}

/* As in memcached, incr wraps around at 2^64 and decr stops at 0. */
enum mc_status mc_arithmetic(struct mc_call *mc)
{
    const struct mc_request *request = mc->request;
    struct store_item item;
    char text[MAX_NUMBER_TEXT];
    uint64_t number;

    if (!mc_peek(mc, &item))
        return create_counter(mc);
    if (!item.size || item.size > sizeof text)
        return MC_NOT_A_NUMBER;
    if (!mc_cas_allows(mc, &item.attrs))
        return MC_CHANGED;
    store_read(mc->call->store, &item, 0, item.size, text);
    if (!mc_parse_number((struct slice){text, item.size}, &number))
        return MC_NOT_A_NUMBER;
    if (request->verb == MC_INCREMENT)
        number += request->delta;
    else
        number -= MIN(number, request->delta);
    mc_note_ttls(mc, item.attrs.deadline);
    if (mc_asks(mc, MC_SETS_EXPIRY))
        item.attrs.deadline = mc_deadline(mc->call, request->expiry);
    return put_number(mc, number, item.attrs);
}

enum mc_status mc_delete(struct mc_call *mc)
{
    struct store_item item;

    if (mc_asks(mc, MC_CHECKS_CAS | MC_MARKS_STALE)) {
        if (!mc_peek(mc, &item))
            return MC_MISSING;
        if (!mc_cas_allows(mc, &item.attrs))
            return MC_CHANGED;
        if (mc_asks(mc, MC_SETS_EXPIRY))
            item.attrs.deadline = mc_deadline(mc->call, mc->request->expiry);
        item.attrs.cas = MARK_STALE;
        if (mc_asks(mc, MC_MARKS_STALE))
            return mc_set_attrs(mc, &item.attrs);
    }
    return store_delete(mc->call->store, &mc->key) ? MC_OK : MC_MISSING;
}
