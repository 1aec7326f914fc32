/* The listening sockets. New connections are dealt to the worker that has fewest. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "server/core/server.h"

#define MOST_LISTENERS 16

struct listeners {
    struct server *server;
    struct listener {
        int fd;
        struct event event;
    } sockets[MOST_LISTENERS];
    size_t count;
    int spare_fd; /* given up for a moment, to turn a client away when descriptors run out */
    struct config config;
    unsigned config_version;
};

bool listeners_bind(struct listeners *listeners, const struct config *config, struct cause *cause);
/* Starts accepting, in the loop of the first worker. */
bool listeners_start(struct listeners *listeners, struct server *server, struct event_base *base);
/* The events must have gone with their base. */
void listeners_close(struct listeners *listeners);
