/* Making listening sockets, and a few things about connected ones. */
#pragma once

#include "server/config/config.h"
#include "server/system/log.h"

#define MAX_SOCKETS CONFIG_MAX_ADDRESSES

/* The sockets of one port, which do not block. */
struct sockets {
    int fds[MAX_SOCKETS];
    size_t count;
};

/* One for each of the `bind` addresses, or none if the port is 0. Close them after a failure too.
 */
bool sockets_bind(struct sockets *sockets, const struct config *config, int64_t port,
                  struct error_text *err);
/* One at `unixsocket`, if that is set. */
bool sockets_bind_unix(struct sockets *sockets, const struct config *config,
                       struct error_text *err);
/* Removes the file of a Unix socket as well. */
void sockets_close(struct sockets *sockets);

/* True if the other end is 127.0.0.1, ::1 or a Unix socket. */
bool socket_is_local(int fd);
/* Has the kernel drop the connection within twice `seconds` of its peer's vanishing. */
void socket_keep_alive(int fd, int seconds);
/* True of an errno which says that the peer is gone. What it sent before can still be read. */
bool socket_error_is_final(int error);
/* True if it can be read from, or written to, as asked. */
bool socket_is_ready(int fd, bool to_read, bool to_write);
/* How many bytes a read would find. */
size_t socket_unread_bytes(int fd);
/* Drops bytes that were peeked at `peeked`. They may be written there again. False if it fails. */
bool socket_skip(int fd, char *peeked, size_t len);

struct socket_silence {
    msec_t msec;            /* since data last went either way */
    msec_t retransmit_msec; /* how long the peer's kernel may take to answer */
};

/* False unless it is a TCP socket, and the kernel keeps these figures. */
bool socket_silence(int fd, struct socket_silence *silence);
