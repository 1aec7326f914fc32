/* Keyspace events. The store reports that a key has changed, and the running command says what that
 * change is called. */
#pragma once

#include "server/push/receiver.h"
#include "store/changes.h"

/* The command that makes a change. Each worker has one, which is its session's writer. */
struct cause {
    struct store_session *store;
    const struct receiver *receiver; /* of its client, or NULL */
    unsigned event_class;            /* an enum event_class */
    const char *event;               /* for a key that it writes, or NULL for none */
};

/* Publishes one event, if notify-keyspace-events has its class. */
void events_publish(struct hub *hub, unsigned event_class, const char *event, unsigned db,
                    struct slice key);
/* The classes of the events that a command's change may have. */
static inline unsigned events_classes_of(const struct store_change *change,
                                         const struct cause *cause)
{
    return cause->event_class | (change->kind <= CHANGE_MOVED_TO ? EVENTS_NEW : EVENTS_GENERIC);
}

/* `cause` is NULL if no command has made the change. */
void events_note_change(struct hub *hub, const struct store_change *change,
                        const struct cause *cause);
