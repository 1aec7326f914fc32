/* Moving bytes to and from many sockets at once: in one system call through io_uring, or else in
 * one for each. TLS always takes the second way. Neither ever waits for a socket.
 *
 * A client may send DEL and hang up without reading, which resets the connection. Its requests must
 * still run. So what is sent to a peer that is gone counts as sent, and its input ends as if it had
 * closed in good order. */
#pragma once

#include <liburing.h>
#include <stdbool.h>
#include <sys/uio.h>

#include "server/net/io/tls.h"

#define MAX_TRANSFERS 128
#define MAX_TRANSFER_BYTES (2 * MIB) /* in one call, so that one client cannot hold up the rest */
#define MAX_RUNS 136                 /* enough for that many bytes in single pages */

enum direction { RECEIVE, SEND };

struct transfer {
    int fd;
    bool peek;       /* leave the bytes in the socket; not with TLS */
    struct tls *tls; /* or NULL */
    char *data;
    size_t len;
    ssize_t result; /* bytes moved, or a negative errno */
    void *owner;
};

struct transport {
    struct io_uring ring;
    bool has_ring;
};

/* Returns 0, or the errno for which it does without io_uring although that was wanted. */
int transport_open(struct transport *transport, bool want_uring);
void transport_close(struct transport *transport);

void transport_run(struct transport *transport, enum direction direction,
                   struct transfer *transfers, size_t count);
/* One transfer of several runs of bytes, by a plain system call. Returns its result. */
ssize_t transport_run_vector(enum direction direction, int fd, struct tls *tls, struct iovec *runs,
                             size_t count);
