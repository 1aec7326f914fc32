/* For the commands that link a client to the hub. */
#pragma once

#include "server/dispatch/call_context.h"
#include "server/push/receiver.h"
#include "server/system/memory.h"
#include "store/heap.h"

/* Returns the client's receiver, or replies with an error and returns NULL. It may evict. */
static inline struct receiver *receiver_or_error(struct call *call)
{
    struct hub *hub = call_hub(call);
    struct receiver *receiver = receiver_of(call_client(call));

    if (!receiver) {
        hub_reserve(hub, 4 * STORE_PAGE_BYTES);
        receiver = memory_standing_is_short() ? NULL : receiver_open(hub, call_client(call));
    }
    if (!receiver)
        call_error(call, OOM_ERROR);
    return receiver;
}

static inline bool linked_or_error(struct call *call, enum link_result result)
{
    if (result == LINK_OVER_LIMIT)
        return call_error(call,
                          "ERR subscriptions and waiting clients need more than "
                          "notification-memory (%zu bytes)",
                          hub_limit(call_hub(call)));
    return result == LINKED || call_error(call, OOM_ERROR);
}
