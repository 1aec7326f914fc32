/* Reads or writes many sockets at once: in one system call through io_uring, or else in one call
 * for each socket. TLS connections never use io_uring. No call blocks on a socket. Each worker has
 * its own transport.
 *
 * A client may send DEL and disconnect without reading, which resets the connection. Its requests
 * must still run, unless they have waited long (../waits.h). So bytes sent to a peer that is gone
 * count as sent, and its input ends as it would after an orderly close. */
#pragma once

#include <liburing.h>
#include <stdbool.h>
#include <sys/uio.h>

#include "server/net/io/tls.h"

#define MAX_TRANSFERS 128
#define MAX_TRANSFER_BYTES (2 * MIB) /* per call, so that one client cannot delay the others */
#define MAX_RUNS 136                 /* enough iovecs for MAX_TRANSFER_BYTES in single pages */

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

/* Returns 0, or the errno that explains why io_uring was wanted but is unavailable. The transport
 * works in either case. */
int transport_open(struct transport *transport, bool want_uring);
void transport_close(struct transport *transport);

/* Performs up to MAX_TRANSFERS transfers and sets the result of each. If the ring fails, logs a
 * warning and uses plain system calls from then on. */
void transport_run(struct transport *transport, enum direction direction,
                   struct transfer *transfers, size_t count);
/* Performs one scatter/gather transfer with a plain system call. Returns the bytes transferred, or
 * a negative errno. */
ssize_t transport_run_vector(enum direction direction, int fd, struct tls *tls, struct iovec *runs,
                             size_t count);
