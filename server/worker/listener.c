#include "server/worker/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "server/config/protected_mode.h"
#include "server/net/certificate.h"
#include "server/net/connection_set.h"
#include "server/system/log.h"
#include "server/worker/batch.h"

#define ACCEPTS_PER_EVENT 64
/* With so many workers, the first has half as many clients as each of the others. */
#define WORKERS_FOR_HALF_SHARE 16
#define RETRY_USEC 250000
#define TOO_MANY_CLIENTS "ERR max number of clients reached"
#define NO_MEMORY_FOR_CLIENT "OOM no memory for another client within 'maxmemory'"
#define NO_DESCRIPTORS TOO_MANY_CLIENTS " (out of file descriptors)"

/* Reopens the reserved descriptor if it is closed. That fails if a client, or a file of another
 * thread, has taken its place. */
static bool open_reserved_fd(struct listeners *listeners)
{
    if (listeners->reserved_fd < 0)
        listeners->reserved_fd = open("/", O_PATH | O_CLOEXEC);
    return listeners->reserved_fd >= 0;
}

static void describe_listeners(struct listeners *listeners)
{
    const struct config *config = &listeners->config;
    const struct protocol_ops *resp = &resp_protocol, *memcached = &memcached_protocol;
    const struct listener kinds[LISTENER_KINDS] = {
        {listeners, resp, "", .port = config->port},
        {listeners, resp, " (Unix socket)", .path = config->unixsocket},
        {listeners, resp, " (TLS)", config->tls_port, .uses_tls = true},
        {listeners, memcached, " (memcached)", .port = config->memcached_port},
        {listeners, memcached, " (memcached, Unix socket)", .path = config->memcached_unixsocket},
        {listeners, memcached, " (memcached, TLS)", config->memcached_tls_port, .uses_tls = true},
    };

    memcpy(listeners->by_kind, kinds, sizeof kinds);
}

bool listeners_bind(struct listeners *listeners, const struct config *config,
                    struct error_text *err)
{
    bool has_any = false;

    *listeners = (struct listeners){.reserved_fd = -1, .config = *config};
    open_reserved_fd(listeners);
    describe_listeners(listeners);
    for (struct listener *listener = listeners->by_kind;
         listener < listeners->by_kind + LISTENER_KINDS; listener++) {
        if (listener->path ? !sockets_bind_unix(&listener->sockets, config, listener->path, err)
                           : !sockets_bind(&listener->sockets, config, listener->port, err))
            return false;
        has_any |= listener->port || listener->sockets.count;
    }
    if (!has_any)
        return fail(err,
                    "port is 0, and neither tls-port nor unixsocket nor memcached-port is set, "
                    "nor memcached-tls-port or memcached-unixsocket");
    return listeners_load_tls(config, err);
}

bool listeners_load_tls(const struct config *config, struct error_text *err)
{
    bool dials_tls = config->tls_replication || strcasestr(config->cluster_etcd, "https://");

    return !(listeners_need_tls(config) || dials_tls) || tls_load_library(err);
}

/* The first worker also accepts, serves HTTP and does the store's common background work. That work
 * grows with the number of workers, and so does the weight of the first one's connections. */
static struct mailbox *least_busy(const struct server *server)
{
    struct mailbox *best = &server->workers[0].mailbox;
    size_t lowest = atomic_load(&best->connections);

    lowest += lowest * server->worker_count / WORKERS_FOR_HALF_SHARE;
    for (size_t i = 1; i < server->worker_count; i++) {
        size_t connections = atomic_load(&server->workers[i].mailbox.connections);

        if (connections < lowest) {
            best = &server->workers[i].mailbox;
            lowest = connections;
        }
    }
    return best;
}

/* Tells a new client why it is not served, and closes the socket. */
static void refuse_socket(const struct listener *listener, int fd, const char *error)
{
    char line[256];
    int len = snprintf(line, sizeof line, "%s%s\r\n", listener->protocol->error_prefix, error);

    send(fd, line, (size_t)len, MSG_DONTWAIT | MSG_NOSIGNAL);
    close(fd);
    counter_add(&listener->listeners->server->workers[0].counters.rejected_connections, 1);
}

/* Hands an accepted socket to a worker. Returns NULL, or the error with which to refuse the
 * client. */
static const char *try_hand_over(const struct listener *listener, int fd)
{
    struct listeners *listeners = listener->listeners;
    const struct config *config = &listeners->config;
    struct accepted accepted = {
        .fd = fd,
        .protocol = listener->protocol,
        .uses_tls = listener->uses_tls,
    };

    if (atomic_load(&listeners->server->clients.count) >= (size_t)config->maxclients)
        return TOO_MANY_CLIENTS;
    if (!open_reserved_fd(listeners))
        return NO_DESCRIPTORS;

    const char *refusal = protected_mode_refusal(
        config, fd, atomic_load(&listeners->server->users.need_password), true);

    if (refusal)
        return refusal;
    if (config->tcp_keepalive && !listener->path)
        socket_keep_alive(fd, (int)config->tcp_keepalive);
    if (!connection_hand_over(listeners->server, least_busy(listeners->server), accepted))
        return NO_MEMORY_FOR_CLIENT;
    return NULL;
}

/* Returns 0, or the errno of accept(). When descriptors have run out, a client would hang in the
 * listen backlog. It is given the reserved one, so that try_hand_over() can refuse it. */
static int accept_one(const struct listener *listener, int listening_fd)
{
    struct listeners *listeners = listener->listeners;
    int fd = accept4(listening_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0 && (errno == EMFILE || errno == ENFILE) && listeners->reserved_fd >= 0) {
        close(listeners->reserved_fd);
        listeners->reserved_fd = -1;
        fd = accept4(listening_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    }

    int error = fd < 0 ? errno : 0;
    const char *refusal = error ? NULL : try_hand_over(listener, fd);

    if (refusal)
        refuse_socket(listener, fd, refusal);
    open_reserved_fd(listeners);
    return error;
}

static void pause_accepting(struct listener *listener)
{
    for (size_t i = 0; i < listener->sockets.count; i++)
        event_del(&listener->events[i]);
    counter_add(&listener->listeners->server->workers[0].counters.listen_disabled_num, 1);
}

/* Adding an event that is being watched already does nothing. */
static bool resume_accepting(struct listeners *listeners)
{
    for (struct listener *listener = listeners->by_kind;
         listener < listeners->by_kind + LISTENER_KINDS; listener++) {
        for (size_t i = 0; i < listener->sockets.count; i++) {
            if (event_add(&listener->events[i], NULL) != 0)
                return false;
        }
    }
    return true;
}

static void on_accept(evutil_socket_t listening_fd, short what, void *arg)
{
    struct listener *listener = arg;
    struct listeners *listeners = listener->listeners;
    int error = 0;

    (void)what;
    server_sync_config(listeners->server, &listeners->config, &listeners->config_version);
    for (int i = 0; i < ACCEPTS_PER_EVENT && !error; i++)
        error = accept_one(listener, listening_fd);
    /* These errors leave the client in the backlog, so the event would fire in a busy loop. */
    if (error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM)
        pause_accepting(listener);
}

static void on_retry(evutil_socket_t fd, short what, void *listeners)
{
    (void)fd, (void)what;
    resume_accepting(listeners);
}

bool listeners_start(struct listeners *listeners, struct server *server, struct event_base *base,
                     struct error_text *err)
{
    listeners->server = server;
    if (listeners_need_tls(&listeners->config) &&
        !(server->tls = tls_context_open(&listeners->config, err)))
        return false;
    for (struct listener *listener = listeners->by_kind;
         listener < listeners->by_kind + LISTENER_KINDS; listener++) {
        for (size_t i = 0; i < listener->sockets.count; i++)
            event_assign(&listener->events[i], base, listener->sockets.fds[i], EV_READ | EV_PERSIST,
                         on_accept, listener);
    }
    event_assign(&listeners->retry, base, -1, EV_PERSIST, on_retry, listeners);
    if (!resume_accepting(listeners) ||
        event_add(&listeners->retry, &(struct timeval){.tv_usec = RETRY_USEC}) != 0)
        return fail(err, "cannot watch for clients: %s", strerror(errno));
    return true;
}

void listeners_announce(const struct listeners *listeners)
{
    char address[MAX_ADDRESS_TEXT];

    for (const struct listener *listener = listeners->by_kind;
         listener < listeners->by_kind + LISTENER_KINDS; listener++) {
        for (size_t i = 0; i < listener->sockets.count; i++)
            log_line(LOG_NOTICE, "listening on %s%s",
                     listener->path ? listener->path
                                    : socket_address(listener->sockets.fds[i], LOCAL_END, address),
                     listener->label);
    }
}

void listeners_reload(struct listeners *listeners)
{
    struct error_text err;

    if (!listeners_need_tls(&listeners->config))
        return;
    server_sync_config(listeners->server, &listeners->config, &listeners->config_version);

    struct tls_context *fresh = tls_context_open(&listeners->config, &err);

    if (!fresh) {
        log_line(LOG_WARNING, "keeping the old TLS certificate: %s", err.text);
        return;
    }
    certificate_set(listeners->server, fresh);
    log_line(LOG_NOTICE, "reloaded the TLS certificate");
}

void listeners_stop(struct listeners *listeners)
{
    if (listeners->server)
        certificate_set(listeners->server, NULL);
}

void listeners_close(struct listeners *listeners)
{
    for (size_t kind = 0; kind < LISTENER_KINDS; kind++)
        sockets_close(&listeners->by_kind[kind].sockets);
    close(listeners->reserved_fd);
}
