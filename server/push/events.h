/* Keyspace events. The store reports that a key has changed, and the running command says what that
 * change is called. */
#pragma once

#include "server/push/receiver.h"
#include "store/changes.h"

/* What events and invalidations need to know of the command that a thread is running. */
struct cause {
    const struct receiver *receiver; /* of its client, or NULL */
    unsigned event_class;            /* an enum event_class */
    const char *on_write;            /* the event for a key that is written, or NULL */
    /* The event for a key that is deleted, or NULL. "del" follows unless the key is moved. */
    const char *on_delete;
    bool moves_key;

    /* The last event, since the store can report one write twice. */
    const char *last_event;
    uint64_t last_hash;
    bool has_flushed, has_invalidated; /* for tracking.c */
};

/* It is per thread because the store's reports have no context. Zeroed outside commands. */
extern _Thread_local struct cause current_cause;

/* Publishes one event, if notify-keyspace-events has its class. */
void events_publish(struct hub *hub, unsigned event_class, const char *event, unsigned db,
                    struct slice key);
void events_note_change(struct hub *hub, const struct store_change *change);
