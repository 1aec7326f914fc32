#include "server/net/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#include "server/net/connection.h"

#define BACKLOG 65535 /* the kernel caps it at net.core.somaxconn */
#define ACCEPTS_PER_EVENT 64
#define TOO_MANY_CLIENTS "ERR max number of clients reached"

static bool switch_on(int fd, int level, int name)
{
    return setsockopt(fd, level, name, &(int){1}, sizeof(int)) == 0;
}

/* Returns 0 or an errno. Accepted sockets inherit TCP_NODELAY. */
static int listen_at(struct listeners *listeners, const struct addrinfo *address)
{
    if (listeners->count == MOST_LISTENERS)
        return E2BIG;

    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return errno;
    if (!switch_on(fd, SOL_SOCKET, SO_REUSEADDR) || !switch_on(fd, IPPROTO_TCP, TCP_NODELAY) ||
        (address->ai_family == AF_INET6 && !switch_on(fd, IPPROTO_IPV6, IPV6_V6ONLY)) ||
        bind(fd, address->ai_addr, address->ai_addrlen) != 0 || listen(fd, BACKLOG) != 0) {
        int error = errno;

        close(fd);
        return error;
    }
    listeners->sockets[listeners->count++].fd = fd;
    return 0;
}

/* As in Redis: "*" and "::*" are all addresses, and a leading "-" forgives a missing one. */
static bool bind_host(struct listeners *listeners, const char *host, int port, struct cause *cause)
{
    bool optional = *host == '-';
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found;
    char service[8];

    host += optional;
    snprintf(service, sizeof service, "%d", port);

    const char *node = !strcmp(host, "*") ? "0.0.0.0" : !strcmp(host, "::*") ? "::" : host;
    int error = getaddrinfo(node, service, &hints, &found);

    if (error)
        return optional || fail(cause, "cannot bind to '%s': %s", host, gai_strerror(error));
    error = listen_at(listeners, found);
    freeaddrinfo(found);
    if (!error || (optional && (error == EADDRNOTAVAIL || error == EAFNOSUPPORT)))
        return true;
    return fail(cause, "cannot listen on %s port %d: %s", host, port, strerror(error));
}

bool listeners_bind(struct listeners *listeners, const struct config *config, struct cause *cause)
{
    char hosts[CONFIG_TEXT_MAX], *rest;

    *listeners = (struct listeners){.spare_fd = open("/", O_PATH | O_CLOEXEC)};
    memcpy(hosts, config->bind, sizeof hosts);
    for (char *host = strtok_r(hosts, " \t", &rest); host; host = strtok_r(NULL, " \t", &rest)) {
        if (!bind_host(listeners, host, (int)config->port, cause))
            return false;
    }
    return listeners->count || fail(cause, "bind '%s' gives no address to listen on", config->bind);
}

static struct mailbox *least_busy(const struct server *server)
{
    struct mailbox *best = &server->lanes[0].mailbox;

    for (size_t i = 1; i < server->lane_count; i++) {
        if (atomic_load(&server->lanes[i].mailbox.connections) < atomic_load(&best->connections))
            best = &server->lanes[i].mailbox;
    }
    return best;
}

static bool hand_over(struct listeners *listeners, int fd)
{
    struct server *server = listeners->server;
    struct mailbox *mailbox = least_busy(server);

    atomic_fetch_add(&mailbox->connections, 1);
    if (atomic_fetch_add(&server->clients.count, 1) < (size_t)listeners->config.maxclients &&
        mailbox_send(mailbox, (struct letter){.fd = fd}))
        return true;
    atomic_fetch_sub(&mailbox->connections, 1);
    atomic_fetch_sub(&server->clients.count, 1);
    return false;
}

/* A client left in the backlog would hang, and its event would spin the loop. */
static bool turn_away(struct listeners *listeners, int listening_fd)
{
    close(listeners->spare_fd);

    int fd = accept4(listening_fd, NULL, NULL, SOCK_CLOEXEC);

    if (fd >= 0)
        refuse_socket(fd, TOO_MANY_CLIENTS " (out of file descriptors)",
                      &listeners->server->lanes[0].counters);
    listeners->spare_fd = open("/", O_PATH | O_CLOEXEC);
    return fd >= 0;
}

static void on_accept(evutil_socket_t listening_fd, short what, void *arg)
{
    struct listeners *listeners = arg;

    (void)what;
    server_sync_config(listeners->server, &listeners->config, &listeners->config_version);
    for (int i = 0; i < ACCEPTS_PER_EVENT; i++) {
        int fd = accept4(listening_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd < 0 && ((errno != EMFILE && errno != ENFILE) || !turn_away(listeners, listening_fd)))
            return;
        if (fd >= 0 && !hand_over(listeners, fd))
            refuse_socket(fd, TOO_MANY_CLIENTS, &listeners->server->lanes[0].counters);
    }
}

bool listeners_start(struct listeners *listeners, struct server *server, struct event_base *base)
{
    listeners->server = server;
    for (size_t i = 0; i < listeners->count; i++) {
        struct listener *listener = &listeners->sockets[i];

        event_assign(&listener->event, base, listener->fd, EV_READ | EV_PERSIST, on_accept,
                     listeners);
        if (event_add(&listener->event, NULL) != 0)
            return false;
    }
    return true;
}

void listeners_close(struct listeners *listeners)
{
    while (listeners->count)
        close(listeners->sockets[--listeners->count].fd);
    close(listeners->spare_fd);
}
