#include "server/net/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "server/base/log.h"
#include "server/net/batch/protocols.h"
#include "server/net/connection_set.h"

#define ACCEPTS_PER_EVENT 64
#define RETRY_USEC 250000
#define TOO_MANY_CLIENTS "ERR max number of clients reached"
#define NO_DESCRIPTORS TOO_MANY_CLIENTS " (out of file descriptors)"
#define PROTECTED                                                                               \
    "DENIED plrud is running in protected mode: no password is set, so it serves only the "     \
    "loopback interface and its Unix socket. Set requirepass or, on a network that you trust, " \
    "'protected-mode no'."

/* It can be lost: another thread may open a file just when it has been given up. */
static bool take_spare(struct listeners *listeners)
{
    if (listeners->spare_fd < 0)
        listeners->spare_fd = open("/", O_PATH | O_CLOEXEC);
    return listeners->spare_fd >= 0;
}

bool listeners_bind(struct listeners *listeners, const struct config *config, struct cause *cause)
{
    struct door *doors = listeners->doors;

    *listeners = (struct listeners){.spare_fd = -1, .config = *config};
    take_spare(listeners);
    if (!config->port && !config->tls_port && !config->memcached_port && !*config->unixsocket)
        return fail(cause,
                    "port is 0, and neither tls-port nor unixsocket nor memcached-port is set");
    return sockets_bind(&doors[DOOR_TCP].sockets, config, config->port, cause) &&
           sockets_bind(&doors[DOOR_TLS].sockets, config, config->tls_port, cause) &&
           sockets_bind(&doors[DOOR_MEMCACHED].sockets, config, config->memcached_port, cause) &&
           sockets_bind_unix(&doors[DOOR_UNIX].sockets, config, cause) &&
           (!config->tls_port || tls_load_library(cause));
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

/* Returns why not, or NULL. */
static const char *admit(const struct door *door, int fd)
{
    struct listeners *listeners = door->listeners;
    const struct config *config = &listeners->config;
    struct accepted accepted = {
        .fd = fd,
        .authenticated = !*config->requirepass,
        .protocol = door->protocol,
        .tls_context = door->kind == DOOR_TLS ? listeners->tls : NULL,
    };

    if (atomic_load(&listeners->server->clients.count) >= (size_t)config->maxclients)
        return TOO_MANY_CLIENTS;
    if (!take_spare(listeners))
        return NO_DESCRIPTORS;
    if (config->protected_mode && !*config->requirepass && !socket_is_local(fd))
        return PROTECTED;
    if (config->tcp_keepalive && door->kind != DOOR_UNIX)
        socket_keep_alive(fd, (int)config->tcp_keepalive);
    if (!connection_hand_over(listeners->server, least_busy(listeners->server), accepted))
        return NO_MEMORY_FOR_CLIENT;
    return NULL;
}

/* A client left in the backlog would hang. Returns 0, or the errno of accept(). */
static int turn_away(const struct door *door, int listening_fd)
{
    struct listeners *listeners = door->listeners;

    if (listeners->spare_fd >= 0)
        close(listeners->spare_fd);
    listeners->spare_fd = -1;

    int fd = accept4(listening_fd, NULL, NULL, SOCK_CLOEXEC);
    int error = fd < 0 ? errno : 0;

    if (fd >= 0)
        refuse_socket(fd, door->protocol, NO_DESCRIPTORS, &listeners->server->lanes[0].counters);
    take_spare(listeners);
    return error;
}

/* Returns 0, or the errno of accept(). */
static int accept_one(const struct door *door, int listening_fd)
{
    int fd = accept4(listening_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0)
        return errno == EMFILE || errno == ENFILE ? turn_away(door, listening_fd) : errno;

    const char *refusal = admit(door, fd);

    if (refusal)
        refuse_socket(fd, door->protocol, refusal, &door->listeners->server->lanes[0].counters);
    return 0;
}

static void pause_door(struct door *door)
{
    for (size_t i = 0; i < door->sockets.count; i++)
        event_del(&door->events[i]);
    door->is_paused = true;
}

static bool watch_door(struct door *door)
{
    for (size_t i = 0; i < door->sockets.count; i++) {
        if (event_add(&door->events[i], NULL) != 0)
            return false;
    }
    door->is_paused = false;
    return true;
}

static void on_accept(evutil_socket_t listening_fd, short what, void *arg)
{
    struct door *door = arg;
    struct listeners *listeners = door->listeners;
    int error = 0;

    (void)what;
    server_sync_config(listeners->server, &listeners->config, &listeners->config_version);
    for (int i = 0; i < ACCEPTS_PER_EVENT && !error; i++)
        error = accept_one(door, listening_fd);
    /* These leave the client in the backlog, where its event would spin the loop. */
    if (error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM)
        pause_door(door);
}

static void on_retry(evutil_socket_t fd, short what, void *arg)
{
    struct listeners *listeners = arg;

    (void)fd, (void)what;
    for (struct door *door = listeners->doors; door < listeners->doors + DOOR_KINDS; door++) {
        if (door->is_paused)
            watch_door(door);
    }
}

bool listeners_start(struct listeners *listeners, struct server *server, struct event_base *base,
                     struct cause *cause)
{
    listeners->server = server;
    if (listeners->config.tls_port &&
        !(listeners->tls = tls_context_open(&listeners->config, cause)))
        return false;
    for (enum door_kind kind = 0; kind < DOOR_KINDS; kind++) {
        struct door *door = &listeners->doors[kind];

        door->listeners = listeners;
        door->kind = kind;
        door->protocol = kind == DOOR_MEMCACHED ? &memcached_protocol : &resp_protocol;
        for (size_t i = 0; i < door->sockets.count; i++)
            event_assign(&door->events[i], base, door->sockets.fds[i], EV_READ | EV_PERSIST,
                         on_accept, door);
        if (!watch_door(door))
            return fail(cause, "cannot watch for clients: %s", strerror(errno));
    }
    event_assign(&listeners->retry, base, -1, EV_PERSIST, on_retry, listeners);
    return event_add(&listeners->retry, &(struct timeval){.tv_usec = RETRY_USEC}) == 0 ||
           fail(cause, "cannot watch for clients: %s", strerror(errno));
}

void listeners_announce(const struct listeners *listeners)
{
    static const char *const notes[DOOR_KINDS] = {"", " (Unix socket)", " (TLS)", " (memcached)"};
    char address[ADDRESS_TEXT_MAX];

    for (const struct door *door = listeners->doors; door < listeners->doors + DOOR_KINDS; door++) {
        for (size_t i = 0; i < door->sockets.count; i++)
            log_line(LOG_NOTICE, "listening on %s%s",
                     door->kind == DOOR_UNIX
                         ? listeners->config.unixsocket
                         : socket_address(door->sockets.fds[i], LOCAL_END, address),
                     notes[door->kind]);
    }
}

void listeners_reload(struct listeners *listeners)
{
    struct cause cause;

    if (!listeners->tls)
        return;
    server_sync_config(listeners->server, &listeners->config, &listeners->config_version);

    struct tls_context *fresh = tls_context_open(&listeners->config, &cause);

    if (!fresh) {
        log_line(LOG_WARNING, "keeping the old TLS certificate: %s", cause.text);
        return;
    }
    tls_context_close(listeners->tls);
    listeners->tls = fresh;
    log_line(LOG_NOTICE, "reloaded the TLS certificate");
}

void listeners_stop(struct listeners *listeners)
{
    tls_context_close(listeners->tls);
    listeners->tls = NULL;
}

void listeners_close(struct listeners *listeners)
{
    for (size_t kind = 0; kind < DOOR_KINDS; kind++)
        sockets_close(&listeners->doors[kind].sockets);
    close(listeners->spare_fd);
}
