/* A client as commands see it, and the list of all of them. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "protocol/slice.h"
#include "server/config/config.h"
#include "server/state/budget.h"
#include "server/state/mailbox.h"
#include "server/system/address.h"
#include "store/types.h"

enum client_label { LABEL_NAME, LABEL_LIB_NAME, LABEL_LIB_VERSION, CLIENT_LABELS };

/* Only its worker changes a client. Others may read the atomic fields, and the labels under the
 * list's mutex. */
struct client {
    int fd;
    _Atomic unsigned char db;
    _Atomic bool resp3;
    _Atomic bool close_asap; /* set by any thread: its worker will disconnect it */
    bool evicted;            /* it is being closed for want of memory */
    bool authenticated;
    bool quitting;                    /* disconnect once the replies so far are sent */
    struct transaction *transaction;  /* or NULL */
    _Atomic uint32_t queued_plus_one; /* 0 outside MULTI */
    _Atomic(const char *) last_command;
    _Atomic msec_t active_at;

    struct account account;

    uint64_t id;
    msec_t connected_at;
    char *labels[CLIENT_LABELS];
    struct mailbox *mailbox; /* its worker's */
    struct mail mail;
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

/* Gets the client a turn with its worker. The caller must keep it from being freed meanwhile. */
void client_wake(struct client *client);
/* Has the client's worker disconnect it. The list's mutex must be held. */
void client_kill_locked(struct client *client);
/* For its own worker, in its turn: logs and closes a client for whose bytes there is no memory. */
void client_close_oom(struct client *client);

/* An empty text clears the label. False if there is no memory. */
bool client_set_label(struct clients *clients, struct client *client, enum client_label label,
                      struct slice text);

/* requirepass. */

static inline bool client_needs_auth(const struct client *client, const struct config *config)
{
    return !client->authenticated && *config->requirepass;
}

/* Takes the same time however much of the guess is right, and however long the password is. */
bool password_matches(const struct config *config, struct slice guess);
