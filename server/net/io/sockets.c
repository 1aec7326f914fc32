#include "server/net/io/sockets.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "server/system/address.h"
#include "store/util/invariant.h"
#include "store/util/macros.h"

#define BACKLOG 65535 /* the kernel caps it at net.core.somaxconn */
#define STREAM (SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC)
#define KEEPALIVE_PROBES 3

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

/* Adds `fd` to the sockets and returns 0 if its setup succeeded. Otherwise closes it and returns
 * the errno. */
static int add_or_close(bool is_ready, struct sockets *sockets, int fd)
{
    int error = is_ready ? 0 : errno;

    INVARIANT(sockets->count < MAX_SOCKETS);
    if (!error)
        sockets->fds[sockets->count++] = fd;
    else if (fd >= 0)
        close(fd);
    return error;
}

/* Accepted sockets inherit TCP_NODELAY. */
static int listen_at(struct sockets *sockets, const struct addrinfo *address)
{
    int fd = socket(address->ai_family, STREAM, 0);
    bool is_ready =
        fd >= 0 && set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
        set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
        (address->ai_family != AF_INET6 || set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
        bind(fd, address->ai_addr, address->ai_addrlen) == 0 && listen(fd, BACKLOG) == 0;

    return add_or_close(is_ready, sockets, fd);
}

/* As in Redis, "*" and "::*" mean all addresses, and a leading "-" makes an address optional. */
static bool bind_host(struct sockets *sockets, const char *host, int port, struct error_text *err)
{
    bool optional = *host == '-';
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found;
    char service[8];

    host += optional;
    snprintf(service, sizeof service, "%d", port);

    const char *node = !strcmp(host, "*") ? "0.0.0.0" : !strcmp(host, "::*") ? "::" : host;

    hints.ai_family = strchr(node, ':') ? AF_INET6 : AF_INET;

    int error = getaddrinfo(node, service, &hints, &found);

    if (error && optional)
        return true;
    if (error)
        return fail(err, "cannot bind to '%s': %s", host, gai_strerror(error));
    error = listen_at(sockets, found);
    freeaddrinfo(found);
    if (!error || (optional && (error == EADDRNOTAVAIL || error == EAFNOSUPPORT)))
        return true;
    return fail(err, "cannot listen on %s port %d: %s", host, port, strerror(error));
}

bool sockets_bind(struct sockets *sockets, const struct config *config, int64_t port,
                  struct error_text *err)
{
    char hosts[MAX_CONFIG_TEXT], *rest;

    sockets->count = 0;
    if (!port)
        return true;
    memcpy(hosts, config->bind, sizeof hosts);
    for (char *host = strtok_r(hosts, " \t", &rest); host; host = strtok_r(NULL, " \t", &rest)) {
        if (!bind_host(sockets, host, (int)port, err))
            return false;
    }
    if (!sockets->count)
        return fail(err, "bind '%s' gives no address to listen on", config->bind);
    return true;
}

/* Removes a socket file that a killed server left behind. A socket that is in use, or any other
 * kind of file, is left alone. */
static void remove_if_abandoned(const struct sockaddr_un *address)
{
    int fd = socket(AF_UNIX, STREAM, 0);
    struct stat file;

    if (lstat(address->sun_path, &file) == 0 && S_ISSOCK(file.st_mode) &&
        connect(fd, (const struct sockaddr *)address, sizeof *address) != 0 &&
        errno == ECONNREFUSED)
        unlink(address->sun_path);
    close(fd);
}

bool sockets_bind_unix(struct sockets *sockets, const struct config *config, const char *path,
                       struct error_text *err)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    sockets->count = 0;
    if (!*path)
        return true;
    INVARIANT(strlen(path) < sizeof address.sun_path);
    memcpy(address.sun_path, path, strlen(path));
    remove_if_abandoned(&address);

    /* Set the permissions before listen(), since no client can connect until then. */
    int fd = socket(AF_UNIX, STREAM, 0);
    bool is_ready = fd >= 0 && bind(fd, (const struct sockaddr *)&address, sizeof address) == 0 &&
                    (!config->unixsocketperm || chmod(path, (mode_t)config->unixsocketperm) == 0) &&
                    listen(fd, BACKLOG) == 0;
    int error = add_or_close(is_ready, sockets, fd);

    if (error)
        return fail(err, "cannot listen on unixsocket %s: %s", path, strerror(error));
    return true;
}

void sockets_close(struct sockets *sockets)
{
    while (sockets->count) {
        int fd = sockets->fds[--sockets->count];
        union socket_name name = socket_name(fd, LOCAL_END);

        if (name.any.sa_family == AF_UNIX)
            unlink(name.file.sun_path);
        close(fd);
    }
}

void socket_keep_alive(int fd, int seconds)
{
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, seconds);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, MAX(seconds / KEEPALIVE_PROBES, 1));
    set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
}

bool socket_error_is_final(int error)
{
    return error == EPIPE || error == ECONNRESET || error == ETIMEDOUT || error == EHOSTUNREACH ||
           error == ENETUNREACH;
}

size_t socket_unread_bytes(int fd)
{
    int bytes = 0;

    ioctl(fd, FIONREAD, &bytes);
    return (size_t)bytes;
}

/* With MSG_TRUNC, TCP drops the bytes without copying them. A Unix socket ignores the flag. */
bool socket_skip(int fd, char *peeked, size_t len)
{
    return recv(fd, peeked, len, MSG_DONTWAIT | MSG_TRUNC) == (ssize_t)len;
}
