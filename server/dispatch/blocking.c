#include "server/dispatch/blocking.h"

#include "protocol/number.h"
#include "server/dispatch/subscriber.h"
#include "server/push/waiters.h"

static bool wait_deadline_or_error(struct call *call, struct slice text, msec_t *until)
{
    long double seconds;

    if (!parse_float(text, &seconds))
        return call_error(call, "ERR timeout is not a float or out of range");
    if (seconds < 0)
        return call_error(call, "ERR timeout is negative");
    if (seconds * 1000 >= (long double)(NO_WAIT_DEADLINE - call->now))
        return call_error(call, "ERR timeout is out of range");
    *until = seconds > 0 ? call->now + (msec_t)(seconds * 1000) + 1 : NO_WAIT_DEADLINE;
    return true;
}

static struct awaited_key awaited_at(const struct call *call, const struct blocking_pop *pop,
                                     size_t at)
{
    return (struct awaited_key){call_key(call, at), store_selected(call->store), pop->type};
}

/* Returns false if there is nothing for the client. A key that gets another type during the wait
 * counts as empty. */
static bool try_to_pop(struct call *call, const struct blocking_pop *pop)
{
    const struct client *client = call_client(call);

    for (size_t at = pop->first_key; at < pop->keys_end; at++) {
        struct awaited_key key = awaited_at(call, pop, at);
        struct store_item item;

        if (!store_peek(call->store, &key.key, &item))
            continue;
        if (item.attrs.type != pop->type && !client_is_waiting(client)) {
            stored_or_error(call, STORE_WRONG_TYPE);
            return true;
        }
        if (item.attrs.type == pop->type &&
            (is_nested(call) || waiters_is_first(call_hub(call), receiver_of(client), &key))) {
            pop->pop(call, at, pop->context);
            return true;
        }
    }
    return false;
}

static void block(struct call *call, struct receiver *receiver)
{
    client_block(call_client(call), WAIT_ELEMENT, receiver->wait_until);
    call_retry(call);
    /* A wake in between would not have seen the client as blocked. */
    if (atomic_load(&receiver->is_woken))
        atomic_store(&call_client(call)->blocked_until, 0);
}

static void start_waiting(struct call *call, const struct blocking_pop *pop, msec_t until)
{
    struct hub *hub = call_hub(call);
    struct receiver *receiver = receiver_or_error(call);

    if (!receiver)
        return;
    atomic_store(&receiver->unblocking, NOT_UNBLOCKED);
    receiver->wait_until = until;
    for (size_t at = pop->first_key; at < pop->keys_end; at++) {
        struct awaited_key key = awaited_at(call, pop, at);

        if (!linked_or_error(call, waiters_join(hub, receiver, &key))) {
            waiters_leave(hub, receiver);
            return;
        }
    }
    /* A client that was ahead may have left before this one joined, so it looks once more. */
    atomic_store(&receiver->is_woken, false);
    if (try_to_pop(call, pop))
        waiters_leave(hub, receiver);
    else
        block(call, receiver);
}

static void go_on_waiting(struct call *call, const struct blocking_pop *pop,
                          struct receiver *receiver)
{
    struct client *client = call_client(call);

    atomic_store(&receiver->is_woken, false);

    enum unblocking unblocking = atomic_load(&receiver->unblocking);

    if (client_has_hung_up(client)) {
        atomic_store(&client->close_asap, true);
        call_retry(call);
    } else if (unblocking == UNBLOCKED_WITH_ERROR) {
        call_error(call, "UNBLOCKED client unblocked via CLIENT UNBLOCK");
    } else if (unblocking || !try_to_pop(call, pop)) {
        if (unblocking || call->now >= receiver->wait_until)
            reply_null_array(call->out);
        else
            block(call, receiver);
    }
    if (!call->out->failed)
        waiters_leave(call_hub(call), receiver);
}

void blocking_run(struct call *call, const struct blocking_pop *pop)
{
    msec_t until = 0;

    if (client_is_waiting(call_client(call)))
        go_on_waiting(call, pop, receiver_of(call_client(call)));
    else if (!wait_deadline_or_error(call, pop->timeout, &until) || try_to_pop(call, pop))
        return;
    else if (is_nested(call))
        pop->reply_if_nested(call->out);
    else
        start_waiting(call, pop, until);
}
