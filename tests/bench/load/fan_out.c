/* One publisher and many subscribers of one channel. The publisher sends its next batch when every
 * subscriber has the last, so no server has a reason to disconnect one. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <sys/socket.h>

#include "tests/bench/load/die.h"
#include "tests/bench/load/load_connection.h"
#include "tests/bench/load/workloads.h"

#define CHANNEL "$4\r\nnews\r\n"
#define PAYLOAD "$32\r\n0123456789abcdefghijklmnopqrstuv\r\n"
#define PUBLISH "*3\r\n$7\r\nPUBLISH\r\n" CHANNEL PAYLOAD
#define MESSAGE "*3\r\n$7\r\nmessage\r\n" CHANNEL PAYLOAD

enum { EVENTS_PER_WAIT = 256, MAX_BATCH = 512 };

/* The same text for each message of a batch. */
struct batch {
    char bytes[MAX_BATCH * sizeof PUBLISH];
    size_t length;
};

struct reader {
    int fd;
    const struct batch *expected;
    size_t received; /* bytes of the present batch */
};

static void repeat(struct batch *batch, const char *text, size_t count)
{
    size_t length = strlen(text);

    for (batch->length = 0; count--; batch->length += length)
        memcpy(batch->bytes + batch->length, text, length);
}

static void open_reader(struct reader *reader, const struct job *job, int poller,
                        const struct batch *expected)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = reader};

    *reader = (struct reader){.fd = connect_to_server((uint16_t)job->port), .expected = expected};
    if (epoll_ctl(poller, EPOLL_CTL_ADD, reader->fd, &event))
        die_of_errno("cannot watch a connection");
}

/* Reads once. True when the reader has the whole batch. */
static bool receive(struct reader *reader)
{
    static struct batch input;
    const struct batch *expected = reader->expected;
    ssize_t got = recv(reader->fd, input.bytes, sizeof input.bytes, 0);

    if (got <= 0)
        die("the server closed a connection");
    if ((size_t)got > expected->length - reader->received ||
        memcmp(input.bytes, expected->bytes + reader->received, (size_t)got) != 0)
        die("wrong reply: %.*s", (int)MIN(got, 100), input.bytes);
    reader->received = (reader->received + (size_t)got) % expected->length;
    return !reader->received;
}

static void receive_batch(int poller, size_t readers)
{
    while (readers) {
        struct epoll_event ready[EVENTS_PER_WAIT];
        int count = epoll_wait(poller, ready, EVENTS_PER_WAIT, IO_TIMEOUT_SECONDS * 1000);
        if (count == 0)
            die("the server stopped delivering");
        for (int i = 0; i < count; i++)
            readers -= receive(ready[i].data.ptr);
    }
}

void run_publish(struct job *job)
{
    static struct batch requests, replies, messages;
    /* These stay open until the program exits: closing them would cost the server metered time. */
    static struct reader *subscribers, publisher;
    int poller = epoll_create1(0);
    char reply[32];

    if (job->pipeline > MAX_BATCH)
        die("pipeline must be at most %d for publish", MAX_BATCH);
    snprintf(reply, sizeof reply, ":%" PRIu64 "\r\n", job->connections);
    repeat(&requests, PUBLISH, job->pipeline);
    repeat(&replies, reply, job->pipeline);
    repeat(&messages, MESSAGE, job->pipeline);

    subscribers = zeroed_or_die(job->connections, sizeof *subscribers);
    for (struct reader *reader = subscribers; reader < subscribers + job->connections; reader++) {
        open_reader(reader, job, poller, &messages);
        expect_reply(reader->fd, "*2\r\n$9\r\nSUBSCRIBE\r\n" CHANNEL,
                     "*3\r\n$9\r\nsubscribe\r\n" CHANNEL ":1\r\n");
    }
    open_reader(&publisher, job, poller, &replies);

    meter_start(&job->meter, (pid_t)job->server_pid);
    for (uint64_t sent = 0; sent < job->messages; sent += job->pipeline) {
        send_all(publisher.fd, requests.bytes, requests.length);
        receive_batch(poller, job->connections + 1);
        job->meter.deliveries += job->pipeline * job->connections;
    }
}
