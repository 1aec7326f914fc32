#include "server/dispatch/routing.h"

#include "server/dispatch/request_keys.h"
#include "server/dispatch/transaction.h"

#define NO_SLOT SLOT_COUNT
#define ANY_SLOT (SLOT_COUNT + 1)

/* Returns false if a key's slot is not `*slot`, which is set by the first key if it is NO_SLOT. */
static bool has_one_slot(const struct request *request, unsigned *slot)
{
    for (struct key_arg key = {0}; request_next_key(request, &key);) {
        unsigned own = key_slot(request->argv[key.at]);

        if (*slot != NO_SLOT && own != *slot)
            return false;
        *slot = own;
    }
    return true;
}

static bool refuse_cross_slot(struct call *call)
{
    return call_error(call, "CROSSSLOT Keys in request don't hash to the same slot");
}

bool routing_allows_slot(struct call *call, unsigned slot)
{
    const struct routing *routing = call_server(call)->routing;

    if (routing_serves(routing, slot, call->now))
        return true;
    routing->redirect(call, slot);
    return false;
}

void routing_begin_script(struct call *call, const struct slice *first_key, bool may_cross_slots)
{
    unsigned slot = first_key ? key_slot(*first_key) : NO_SLOT;

    call_context(call)->script_slot = (uint16_t)(may_cross_slots ? ANY_SLOT : slot);
}

/* A script cannot be redirected once it has begun. */
static bool allows_in_script(const struct request *request, struct call *call)
{
    uint16_t *own = &call_context(call)->script_slot;
    unsigned slot = NO_SLOT;

    if (!has_one_slot(request, &slot))
        return call_error(
            call,
            "ERR Command '%s' in script attempted to access keys that don't hash to the same slot",
            request->command->name);
    if (slot == NO_SLOT)
        return true;
    if (atomic_load(&call_server(call)->routing->states[slot]) != SLOT_SERVED)
        return call_error(call, "ERR Script attempted to access a non local key in a cluster node");
    if (*own == NO_SLOT)
        *own = (uint16_t)slot;
    return *own == slot || *own == ANY_SLOT ||
           call_error(call,
                      "ERR Script attempted to access keys that do not hash to the same slot");
}

static bool allows(const struct request *request, struct call *call)
{
    const struct routing *routing = call_server(call)->routing;
    unsigned flags = request->command->flags, slot = NO_SLOT;
    char name[MAX_COMMAND_NAME];

    if (flags & NO_CLUSTER && (is_nested(call) || !is_queueing(call_client(call))))
        return call_error(call,
                          flags & ADMIN ? "ERR %s not allowed in cluster mode."
                                        : "ERR %s is not allowed in cluster mode",
                          upper_case(name, request->command->name));
    if (!is_nested(call) && !has_one_slot(request, &slot))
        return refuse_cross_slot(call);
    /* Clients leave a shard channel after its slot has gone. */
    if (slot != NO_SLOT && strcmp(request->command->name, "sunsubscribe") != 0)
        return routing_allows_slot(call, slot);
    if (((request->keys_end && is_nested(call)) || flags & READS) &&
        call->now >= atomic_load(&routing->serves_until))
        return call_refuse(call, CLUSTER_DOWN_ERROR);
    return !call_is_in_script(call) || allows_in_script(request, call);
}

OUT_OF_LINE bool routing_allows_any(const struct request *request, struct call *call)
{
    if (allows(request, call))
        return true;
    if (!call->out->failed) {
        request_note_refusal(call);
        counter_add(&call_context(call)->command_stats->of[request->id][STAT_REJECTED], 1);
    }
    return false;
}

bool routing_allows_transaction(const struct transaction *transaction, struct call *call)
{
    const struct request *request;
    unsigned slot = NO_SLOT;

    for (size_t at = 0; (request = transaction_next(transaction, &at));) {
        if (!has_one_slot(request, &slot))
            return refuse_cross_slot(call);
    }
    return slot == NO_SLOT || routing_allows_slot(call, slot);
}

bool call_is_in_cluster(const struct call *call)
{
    return call_server(call)->routing;
}

/* A flush that comes with a hand-over is the giver's concern. */
bool call_may_flush(struct call *call, struct slice pattern)
{
    return !call_is_in_cluster(call) || call_client(call)->role == ROLE_PRIMARY ||
           call_server(call)->routing->allows_flush(call, pattern);
}

/* The "*" must not be able to change the hash tag. */
bool call_pattern_stays_in_slot(const struct call *call, struct slice pattern)
{
    struct slice tag = hashed_part(pattern);

    return !call_is_in_cluster(call) || slice_is(pattern, "#") ||
           (tag.len < pattern.len &&
            !memchr(pattern.data, '*', (size_t)(tag.data - pattern.data) + tag.len) &&
            key_slot(pattern) == key_slot(call->argv[1]));
}
