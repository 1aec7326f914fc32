/* The cost of the network alone: a server that answers the load generator's GETs from a constant,
 * and parses and stores nothing. With "uring", all the reads of one round take a single system
 * call, and all its writes another.
 *
 *     floor PORT plain|uring
 */
#include <arpa/inet.h>
#include <liburing.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "tests/bench/load/die.h"
#include "tests/bench/load/encoding.h"

enum { ROUND = 128, VALUE_BYTES = 32, BUFFER_BYTES = 16 * 1024 };

enum direction { RECEIVE, SEND };

struct transfer {
    int fd;
    char *bytes;
    ssize_t length; /* what is asked for, and afterwards the result */
};

typedef void transfer_all(struct transfer *all, size_t count, enum direction direction);

static struct io_uring ring;

static void transfer_one_by_one(struct transfer *all, size_t count, enum direction direction)
{
    for (struct transfer *t = all; t < all + count; t++)
        t->length = direction == SEND ? send(t->fd, t->bytes, (size_t)t->length, MSG_NOSIGNAL)
                                      : recv(t->fd, t->bytes, (size_t)t->length, 0);
}

static void transfer_together(struct transfer *all, size_t count, enum direction direction)
{
    for (struct transfer *t = all; t < all + count; t++) {
        struct io_uring_sqe *entry = io_uring_get_sqe(&ring);
        if (direction == SEND)
            io_uring_prep_send(entry, t->fd, t->bytes, (size_t)t->length, MSG_NOSIGNAL);
        else
            io_uring_prep_recv(entry, t->fd, t->bytes, (size_t)t->length, 0);
        io_uring_sqe_set_data(entry, t);
    }
    io_uring_submit_and_wait(&ring, (unsigned)count);
    for (struct io_uring_cqe *result; count-- && !io_uring_wait_cqe(&ring, &result);) {
        struct transfer *t = io_uring_cqe_get_data(result);
        t->length = result->res;
        io_uring_cqe_seen(&ring, result);
    }
}

static int listen_on_loopback(uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (bind(fd, (struct sockaddr *)&address, sizeof address) || listen(fd, SOMAXCONN))
        die_of_errno("cannot listen");
    return fd;
}

static void watch(int poller, int fd)
{
    epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = EPOLLIN, .data.fd = fd});
}

/* A batch is small enough to cross loopback in one piece, so a read never ends mid-request. */
static char *answer(const struct wire *wire, const struct transfer *read, char *to)
{
    ssize_t step = (ssize_t)wire->get.length;

    for (ssize_t at = 0; at + step <= read->length; at += step)
        to = pattern_write(&wire->hit, read->bytes + at + wire->get.key_at, to);
    return to;
}

static void serve_round(int poller, int listener, const struct wire *wire, transfer_all *transfer)
{
    static char input[ROUND][BUFFER_BYTES];
    static char output[ROUND * BUFFER_BYTES * 2]; /* a reply is under twice its request */
    struct epoll_event ready[ROUND];
    struct transfer reads[ROUND], writes[ROUND];
    size_t read_count = 0, write_count = 0;

    for (int i = 0, count = epoll_wait(poller, ready, ROUND, -1); i < count; i++) {
        if (ready[i].data.fd == listener)
            watch(poller, accept(listener, NULL, NULL));
        else
            reads[read_count++] = (struct transfer){ready[i].data.fd, input[i], BUFFER_BYTES};
    }
    transfer(reads, read_count, RECEIVE);

    char *start = output;
    for (const struct transfer *read = reads; read < reads + read_count; read++) {
        char *end = answer(wire, read, start);
        if (end == start)
            close(read->fd);
        else
            writes[write_count++] = (struct transfer){read->fd, start, end - start};
        start = end;
    }
    transfer(writes, write_count, SEND);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        die("usage: floor PORT plain|uring");
    bool batched = !strcmp(argv[2], "uring");
    if (batched && io_uring_queue_init(ROUND, &ring, 0))
        die("io_uring is not available");

    struct wire wire = wire_resp((struct wire_format){.value_bytes = VALUE_BYTES});
    int listener = listen_on_loopback((uint16_t)atoi(argv[1]));
    int poller = epoll_create1(0);

    watch(poller, listener);
    for (;;)
        serve_round(poller, listener, &wire, batched ? transfer_together : transfer_one_by_one);
}
