/* Letting clients in. Each is dealt to the worker that has fewest. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "server/net/io/sockets.h"
#include "server/net/io/tls.h"
#include "server/state/server.h"

enum listener_kind {
    LISTENER_TCP,
    LISTENER_UNIX,
    LISTENER_TLS,
    LISTENER_MEMCACHED,
    LISTENER_KINDS
};

struct listener {
    struct listeners *listeners;
    enum listener_kind kind;
    const struct protocol_ops *protocol;
    struct sockets sockets;
    struct event events[MAX_SOCKETS];
    bool is_paused; /* until the next retry */
};

struct listeners {
    struct server *server;
    struct listener by_kind[LISTENER_KINDS];
    struct tls_context *tls;
    int spare_fd; /* given up for a moment, to turn a client away when descriptors run out */
    struct event retry;
    struct config config;
    unsigned config_version;
};

/* Loads OpenSSL too if that is needed, so call it before the program's memory is measured. */
bool listeners_bind(struct listeners *listeners, const struct config *config,
                    struct error_text *err);
/* Starts accepting, in the loop of the first worker. The rest are for that thread too. */
bool listeners_start(struct listeners *listeners, struct server *server, struct event_base *base,
                     struct error_text *err);
void listeners_announce(const struct listeners *listeners);
/* Reads the certificate's files again. If they are bad, the old certificate stays. */
void listeners_reload(struct listeners *listeners);

/* Before the heap goes. */
void listeners_stop(struct listeners *listeners);
/* The events must have gone with their base. */
void listeners_close(struct listeners *listeners);
