/* A client as commands see it, and the list of all of them. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "protocol/slice.h"
#include "server/base/address.h"
#include "server/clients/mailbox.h"
#include "store/types.h"

#define RELAXED_LOAD(field) atomic_load_explicit(&(field), memory_order_relaxed)
#define RELAXED_STORE(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)

enum client_label { LABEL_NAME, LABEL_LIB_NAME, LABEL_LIB_VERSION, CLIENT_LABELS };

/* Only its worker changes a client. Others may read the atomic fields, and the labels under the
 * list's mutex. */
struct client {
    int fd;
    _Atomic unsigned char db;
    _Atomic bool resp3;
    _Atomic bool doomed;  /* set by any thread: its worker will disconnect it */
    _Atomic bool evicted; /* doomed for the sake of the budget */
    bool authenticated;
    bool quitting;                    /* disconnect once the replies so far are sent */
    struct transaction *transaction;  /* or NULL */
    _Atomic uint32_t queued_plus_one; /* 0 outside MULTI */
    _Atomic(const char *) last_command;
    _Atomic msec_t active_at;

    _Atomic size_t held; /* its share of the budget */
    _Atomic msec_t holding_since;

    uint64_t id;
    msec_t connected_at;
    char *labels[CLIENT_LABELS];
    struct mailbox *mailbox;
    TAILQ_ENTRY(client) link;
};

struct clients {
    pthread_mutex_t mutex; /* never held while allocating, which may wait for a shard */
    TAILQ_HEAD(, client) all;
    uint64_t last_id;
    _Atomic size_t count; /* includes those that are on their way to a worker */
};

void clients_init(struct clients *clients);
void clients_add(struct clients *clients, struct client *client);
void clients_remove(struct clients *clients, struct client *client);

/* Has the client's worker disconnect it. The list's mutex must be held. */
void client_doom_locked(struct client *client);
/* For its own worker, in its turn: dooms a client for whose bytes there is no memory. */
void client_starve(struct client *client);

/* An empty text clears the label. False if there is no memory. */
bool client_set_label(struct clients *clients, struct client *client, enum client_label label,
                      struct slice text);
