/* Creating listening sockets, and querying connected sockets. */
#pragma once

#include "server/config/config.h"
#include "server/system/log.h"

#define MAX_SOCKETS CONFIG_MAX_ADDRESSES

/* The non-blocking listening sockets of one port. */
struct sockets {
    int fds[MAX_SOCKETS];
    size_t count;
};

/* Listens on each of the `bind` addresses, or on none if the port is 0. On failure, sets `err` and
 * returns false; the caller must still call sockets_close(). */
bool sockets_bind(struct sockets *sockets, const struct config *config, int64_t port,
                  struct error_text *err);
/* Listens at `path`, unless that is empty, replacing an abandoned socket file. On failure, sets
 * `err` and returns false. */
bool sockets_bind_unix(struct sockets *sockets, const struct config *config, const char *path,
                       struct error_text *err);
/* Closes the sockets, and removes the file of a Unix socket. */
void sockets_close(struct sockets *sockets);

/* Enables TCP keepalive, so that the kernel drops the connection within twice `seconds` of the peer
 * becoming unreachable. */
void socket_keep_alive(int fd, int seconds);
/* True if the errno means that the peer is gone. Data that it sent earlier can still be read. */
bool socket_error_is_final(int error);
/* How many bytes a read would find. */
size_t socket_unread_bytes(int fd);
/* Removes `len` bytes from the socket that were peeked into `peeked`. The kernel may write the same
 * bytes there again. Returns false if fewer bytes were removed. */
bool socket_skip(int fd, char *peeked, size_t len);
