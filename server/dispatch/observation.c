#include "server/dispatch/observation.h"

#include "server/dispatch/registry.h"
#include "server/dispatch/timing.h"
#include "server/dispatch/transaction.h"
#include "server/push/events.h"
#include "server/push/monitors.h"
#include "server/push/tracking.h"
#include "server/push/waiters.h"

#define COLLECTION_EVENTS (EVENTS_LIST | EVENTS_SET | EVENTS_HASH | EVENTS_ZSET)

/* Events. A command that is not observed has no class. */

void name_event(const char *event)
{
    if (!current_cause.event_class)
        return;
    current_cause.on_write = event;
    if (current_cause.on_delete)
        current_cause.on_delete = event;
}

void name_event_in_class(const char *event, unsigned event_class)
{
    name_event(event);
    if (current_cause.event_class)
        current_cause.event_class = event_class;
}

void name_move_events(const char *from_event, const char *to_event)
{
    if (!current_cause.event_class)
        return;
    current_cause.on_delete = from_event;
    current_cause.on_write = to_event;
    current_cause.moves_key = true;
}

void call_report_deadline(struct call *call, const struct store_key *key)
{
    if (commands_are_observed(call))
        events_publish(call_hub(call), EVENTS_GENERIC, "expire", store_selected(call->store),
                       (struct slice){key->data, key->len});
}

static struct cause cause_of(const struct call *call, const struct request *request)
{
    const struct command *command = request->command;
    struct cause cause = {.receiver = receiver_of(call_client(call)),
                          .event_class = call_context(call)->registry->event_classes[request->id]};

    if (command->flags & WRITES)
        cause.on_write = command->event ? command->event : command->name;
    if (cause.event_class & COLLECTION_EVENTS && !(command->flags & REPLACES))
        cause.on_delete = cause.on_write;
    return cause;
}

static bool reads_keys(const struct request *request)
{
    return (request->command->flags & (READS | RUNS_SCRIPT)) == READS;
}

static void report_misses(struct call *call, const struct request *request)
{
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step) {
        struct store_key key = call_key(call, at);

        if (!store_peek(call->store, &key, &(struct store_item){0}))
            events_publish(call_hub(call), EVENTS_MISS, "keymiss", store_selected(call->store),
                           call->argv[at]);
    }
}

/* Tracking and monitors. */

static void remember_keys(struct call *call, const struct request *request,
                          struct receiver *receiver)
{
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step) {
        struct store_key key = call_key(call, at);

        tracking_remember(call_hub(call), call->store, receiver, &key);
    }
}

static void show_to_monitors(const struct call *call, unsigned db)
{
    char address[MAX_ADDRESS_TEXT];
    struct monitored_command command = {call->argv, call->argc, call->argc, db, "lua"};

    if (call->command->flags & ADMIN)
        return;
    if (call->command->flags & HAS_SECRETS)
        command.shown = 1;
    if (!call_context(call)->is_in_script)
        command.source = socket_address(call_client(call)->fd, REMOTE_END, address);
    monitors_send(call_hub(call), &command);
}

OUT_OF_LINE void observation_run(struct call *call, const struct request *request)
{
    struct hub *hub = call_hub(call);
    struct client *client = call_client(call);
    struct receiver *receiver = receiver_of(client);
    bool is_tracked = receiver && reads_keys(request) && tracking_applies(receiver);
    bool is_monitored = RELAXED_LOAD(hub->links[MONITORS]) && !client_is_waiting(client);
    bool runs_script = request->command->flags & RUNS_SCRIPT;
    struct cause outer = current_cause;

    if (client->has_published_nested && !is_nested(call)) {
        if (hub_makes_wait(hub, call->now)) {
            call_retry_soon(call);
            return;
        }
        client->has_published_nested = false;
    }
    hub_fill_spare(hub, call->store, 0);
    if (is_tracked)
        remember_keys(call, request, receiver);
    if (is_monitored && runs_script)
        show_to_monitors(call, store_selected(call->store));
    current_cause = cause_of(call, request);
    timing_run(call, request->id);

    /* A key that expired as it was read has been forgotten, but the client may cache the miss. */
    if (is_tracked && current_cause.has_invalidated)
        remember_keys(call, request, receiver);
    current_cause = outer;
    if (call->out->failed && !client_is_waiting(client))
        return;
    if (RELAXED_LOAD(hub->server->events) & EVENTS_MISS && reads_keys(request) && !call->has_failed)
        report_misses(call, request);
    if (is_monitored && !runs_script)
        show_to_monitors(call, store_selected(call->store));
    if (receiver && receiver->is_caching && !is_nested(call) && !is_queueing(client) &&
        !slice_is(call->argv[0], "client"))
        receiver->is_caching = false;
}

void observation_begin_memcached(struct call *call)
{
    hub_fill_spare(call_hub(call), call->store, 0);
    current_cause = (struct cause){.event_class = EVENTS_STRING, .on_write = "set"};
}

void observation_end_memcached(void)
{
    current_cause = (struct cause){0};
}

bool observation_prevents_undo(const struct call *call, const struct request *request)
{
    return request->command->flags & WRITES && RELAXED_LOAD(call_server(call)->events);
}
