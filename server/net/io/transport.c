#include "server/net/io/transport.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "server/net/io/sockets.h"
#include "server/system/log.h"
#include "store/util/macros.h"

/* With MSG_DONTWAIT, io_uring completes an operation during submission, so the kernel never keeps a
 * pointer to the buffer. */
#define FLAGS (MSG_DONTWAIT | MSG_NOSIGNAL)
#define NOT_COMPLETED (-EINPROGRESS)

static int receive_flags(const struct transfer *transfer)
{
    return transfer->peek ? FLAGS | MSG_PEEK : FLAGS;
}

/* See the note in transport.h on peers that are gone. */
static ssize_t ignore_peer_reset(enum direction direction, ssize_t result, size_t len)
{
    if (result >= 0 || !socket_error_is_final((int)-result))
        return result;
    return direction == SEND ? (ssize_t)len : 0;
}

static void run_without_ring(enum direction direction, struct transfer *transfer)
{
    size_t len = MIN(transfer->len, MAX_TRANSFER_BYTES);

    if (transfer->tls) {
        transfer->result = tls_transfer(direction, transfer->tls, transfer->data, len);
        return;
    }

    ssize_t moved = direction == SEND
                        ? send(transfer->fd, transfer->data, len, FLAGS)
                        : recv(transfer->fd, transfer->data, len, receive_flags(transfer));

    transfer->result = moved < 0 ? -errno : moved;
}

/* Submits the transfers that do not use TLS, and leaves the rest NOT_COMPLETED. Returns 0, or an
 * errno if the ring has failed, in which case others may be NOT_COMPLETED too. */
static int run_on_ring(struct io_uring *ring, enum direction direction, struct transfer *transfers,
                       size_t count)
{
    unsigned pending = 0;

    for (struct transfer *transfer = transfers; transfer < transfers + count; transfer++) {
        transfer->result = NOT_COMPLETED;
        if (transfer->tls)
            continue;

        struct io_uring_sqe *entry = io_uring_get_sqe(ring);
        size_t len = MIN(transfer->len, MAX_TRANSFER_BYTES);

        if (direction == SEND)
            io_uring_prep_send(entry, transfer->fd, transfer->data, len, FLAGS);
        else
            io_uring_prep_recv(entry, transfer->fd, transfer->data, len, receive_flags(transfer));
        io_uring_sqe_set_data(entry, transfer);
        pending++;
    }
    while (pending) {
        int status = io_uring_submit_and_wait(ring, pending);
        struct io_uring_cqe *done;
        unsigned head, completed = 0;

        io_uring_for_each_cqe (ring, head, done) {
            ((struct transfer *)io_uring_cqe_get_data(done))->result = done->res;
            completed++;
        }
        io_uring_cq_advance(ring, completed);
        pending -= completed;
        if (status < 0 && status != -EINTR)
            return -status;
    }
    return 0;
}

int transport_open(struct transport *transport, bool want_uring)
{
    transport->has_ring = false;
    if (!want_uring)
        return 0;

    int error = -io_uring_queue_init(MAX_TRANSFERS, &transport->ring, 0);

    if (error)
        return error;
    transport->has_ring = true;

    /* A seccomp filter may forbid submitting. Kernels before 5.6 have no recv or send on a ring,
     * and answer EINVAL where others reject the descriptor. */
    struct transfer probe = {.fd = -1};

    error = run_on_ring(&transport->ring, RECEIVE, &probe, 1);
    if (!error && probe.result == -EINVAL)
        error = ENOSYS;
    if (error)
        transport_close(transport);
    return error;
}

void transport_close(struct transport *transport)
{
    if (transport->has_ring)
        io_uring_queue_exit(&transport->ring);
    transport->has_ring = false;
}

void transport_run(struct transport *transport, enum direction direction,
                   struct transfer *transfers, size_t count)
{
    bool on_ring = transport->has_ring && count > 1;
    int error = on_ring ? run_on_ring(&transport->ring, direction, transfers, count) : 0;

    if (error) {
        log_line(LOG_WARNING, "io_uring failed (%s); a worker goes on with plain system calls",
                 strerror(error));
        transport_close(transport);
    }
    for (struct transfer *transfer = transfers; transfer < transfers + count; transfer++) {
        if (!on_ring || transfer->result == NOT_COMPLETED)
            run_without_ring(direction, transfer);
        transfer->result = ignore_peer_reset(direction, transfer->result, transfer->len);
    }
}

static ssize_t run_tls_vector(enum direction direction, struct tls *tls, const struct iovec *runs,
                              size_t count)
{
    ssize_t done = 0;

    for (const struct iovec *run = runs; run < runs + count; run++) {
        ssize_t moved = tls_transfer(direction, tls, run->iov_base, run->iov_len);

        if (moved <= 0)
            return done ? done : moved;
        done += moved;
        if ((size_t)moved < run->iov_len)
            break;
    }
    return done;
}

ssize_t transport_run_vector(enum direction direction, int fd, struct tls *tls, struct iovec *runs,
                             size_t count)
{
    struct msghdr message = {.msg_iov = runs, .msg_iovlen = count};
    size_t len = 0;
    ssize_t result;

    if (tls)
        result = run_tls_vector(direction, tls, runs, count);
    else if ((result = direction == SEND ? sendmsg(fd, &message, FLAGS)
                                         : recvmsg(fd, &message, FLAGS)) < 0)
        result = -errno;
    for (size_t i = 0; i < count; i++)
        len += runs[i].iov_len;
    return ignore_peer_reset(direction, result, len);
}
