#include "server/dispatch/observation.h"

#include "server/dispatch/registry.h"
#include "server/dispatch/timing.h"
#include "server/dispatch/transaction.h"
#include "server/push/events.h"
#include "server/push/monitors.h"
#include "server/push/tracking.h"
#include "server/push/waiters.h"

/* A key that a command has read or given a deadline. Others hear of it in order with the writes, so
 * in an undoable operation that waits for the commit. */
struct key_note {
    struct hub *hub;
    struct receiver *tracker; /* to remember the key for, or NULL to publish the event */
    unsigned event_class, db;
    const char *event;
    struct store_key key;
    char bytes[];
};

static void act_on_note(void *data)
{
    const struct key_note *note = data;

    hub_reserve(note->hub, 2 * note->key.len);
    if (note->tracker)
        tracking_remember(note->hub, note->tracker, &note->key);
    else
        events_publish(note->hub, note->event_class, note->event, note->db,
                       (struct slice){note->key.data, note->key.len});
}

static void note_key(struct call *call, struct key_note *note)
{
    note->hub = call_hub(call);
    note->db = store_selected(call->store);
    if (!store_is_undoable(call->store)) {
        act_on_note(note);
        return;
    }

    struct key_note *deferred = store_defer(call->store, act_on_note, sizeof *note + note->key.len);

    if (deferred) {
        *deferred = *note;
        deferred->key.data = memcpy(deferred->bytes, note->key.data, note->key.len);
    }
}

/* Events. */

void call_name_event(struct call *call, const char *event)
{
    call_context(call)->cause.event = event;
}

void call_name_event_in_class(struct call *call, const char *event, unsigned event_class)
{
    call_name_event(call, event);
    call_context(call)->cause.event_class = event_class;
}

static void report(struct call *call, unsigned event_class, const char *event,
                   const struct store_key *key)
{
    if (RELAXED_LOAD(call_server(call)->events) & event_class)
        note_key(call, &(struct key_note){.event_class = event_class, .event = event, .key = *key});
}

void call_report_deadline(struct call *call, const struct store_key *key)
{
    if (commands_are_observed(call))
        report(call, EVENTS_GENERIC, "expire", key);
}

void call_report_field_deadline(struct call *call, const struct store_key *key)
{
    if (commands_are_observed(call))
        report(call, EVENTS_HASH, "hexpire", key);
}

static struct cause cause_of(const struct call *call, const struct request *request)
{
    const struct command *command = request->command;
    struct cause cause = {call->store, receiver_of(call_client(call)),
                          .event_class = call_context(call)->registry->event_classes[request->id]};

    if (command->flags & WRITES)
        cause.event = command->event ? command->event : command->name;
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
            report(call, EVENTS_MISS, "keymiss", &key);
    }
}

/* Tracking and monitors. */

static void remember_keys(struct call *call, const struct request *request,
                          struct receiver *receiver)
{
    for (size_t at = request->first_key; at < request->keys_end; at += request->key_step)
        note_key(call, &(struct key_note){.tracker = receiver, .key = call_key(call, at)});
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

    if (client->has_published_nested && !is_nested(call)) {
        if (hub_makes_wait(hub, call->now)) {
            call_wait(call, WAIT_SUBSCRIBERS, NO_WAIT_DEADLINE);
            return;
        }
        client->has_published_nested = false;
    }
    hub_reserve(hub, 0);
    /* A key that was evicted between the read and remembering it would never be invalidated. */
    if (is_tracked)
        request_keep_keys(request, call->store);
    if (is_monitored && runs_script)
        show_to_monitors(call, store_selected(call->store));
    call_context(call)->cause = cause_of(call, request);
    timing_run(call, request->id);
    observation_end(call);
    if (is_tracked && !call->out->failed)
        remember_keys(call, request, receiver);
    if (call->out->failed && !client_is_waiting(client))
        return;
    if (RELAXED_LOAD(hub->server->events) & EVENTS_MISS && reads_keys(request) && !call->has_failed)
        report_misses(call, request);
    if (is_monitored && !runs_script)
        show_to_monitors(call, store_selected(call->store));
    observation_end_caching(call);
}

void observation_end_caching(struct call *call)
{
    struct receiver *receiver = receiver_of(call_client(call));

    if (!receiver || !receiver->is_caching || is_nested(call) || is_queueing(call_client(call)))
        return;
    if (!call->command || !slice_starts_with(slice_of(call->command->name), "client|"))
        receiver->is_caching = false;
}

void observation_begin(struct call *call, const struct request *request)
{
    hub_reserve(call_hub(call), 0);
    call_context(call)->cause = cause_of(call, request);
    if (RELAXED_LOAD(call_hub(call)->links[MONITORS]))
        show_to_monitors(call, store_selected(call->store));
}

void observation_begin_memcached(struct call *call)
{
    hub_reserve(call_hub(call), 0);
    call_name_event_in_class(call, "set", EVENTS_STRING);
}

void observation_end(struct call *call)
{
    call_context(call)->cause = (struct cause){.store = call->store};
}
