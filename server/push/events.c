#include "server/push/events.h"

#include "server/push/channels.h"

#define MAX_PREFIX sizeof "__keyspace@15__:"

_Thread_local struct cause current_cause;

static void publish_on(struct hub *hub, const char *kind, unsigned db, struct slice subject,
                       struct slice payload)
{
    char channel[MAX_PREFIX + STORE_MAX_KEY];
    struct output out = output_fixed(channel, sizeof channel);

    output_printf(&out, "__%s@%u__:", kind, db);
    output_append(&out, subject.data, subject.len);
    channels_publish(hub, CHANNELS, (struct slice){channel, out.len}, payload, false);
}

void events_publish(struct hub *hub, unsigned event_class, const char *event, unsigned db,
                    struct slice key)
{
    unsigned wanted = RELAXED_LOAD(hub->server->events);

    if (!(wanted & event_class) || !channels_have_subscribers(hub, CHANNELS))
        return;
    if (wanted & EVENTS_BY_KEY)
        publish_on(hub, "keyspace", db, key, slice_of(event));
    if (wanted & EVENTS_BY_NAME)
        publish_on(hub, "keyevent", db, slice_of(event), key);
}

static void publish_once(struct hub *hub, const char *event, const struct store_change *change)
{
    struct cause *cause = &current_cause;

    if (!event || (event == cause->last_event && change->key.hash == cause->last_hash))
        return;
    cause->last_event = event;
    cause->last_hash = change->key.hash;
    events_publish(hub, cause->event_class, event, change->db,
                   (struct slice){change->key.data, change->key.len});
}

void events_note_change(struct hub *hub, const struct store_change *change)
{
    struct slice key = {change->key.data, change->key.len};

    if (!RELAXED_LOAD(hub->server->events))
        return;
    if (change->kind == CHANGE_EXPIRED) {
        events_publish(hub, EVENTS_EXPIRED, "expired", change->db, key);
    } else if (change->kind == CHANGE_EVICTED) {
        events_publish(hub, EVENTS_EVICTED, "evicted", change->db, key);
    } else if (change->kind == CHANGE_DELETED) {
        publish_once(hub, current_cause.on_delete, change);
        if (!current_cause.moves_key)
            events_publish(hub, EVENTS_GENERIC, "del", change->db, key);
    } else if (change->kind == CHANGE_CREATED || change->kind == CHANGE_WRITTEN) {
        if (change->kind == CHANGE_CREATED)
            events_publish(hub, EVENTS_NEW, "new", change->db, key);
        publish_once(hub, current_cause.on_write, change);
    }
}
