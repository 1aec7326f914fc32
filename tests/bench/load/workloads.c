#include "tests/bench/load/workloads.h"

#include <inttypes.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "store/util/bits.h"
#include "tests/bench/load/die.h"
#include "tests/bench/load/load_connection.h"

enum { EVENTS_PER_WAIT = 256, PROBE_PAUSE_NS = 200 * 1000 };

static struct connection *open_connection(struct job *job)
{
    struct connection *connection =
        connection_open((uint16_t)job->port, job->pipeline, job->wires, &job->meter);

    if (job->tracking)
        expect_reply(connection->fd, "CLIENT TRACKING ON\r\n", "+OK\r\n");
    return connection;
}

static void start_meter(struct job *job)
{
    meter_start(&job->meter, (pid_t)job->server_pid);
}

static bool time_is_up(const struct job *job)
{
    return meter_seconds(&job->meter) * 1000 >= (double)job->milliseconds;
}

static struct request request_for(const struct job *job, uint64_t key, bool is_set)
{
    struct request request = {.is_set = is_set,
                              .wire = job->given_values ? (uint32_t)(key % job->given_values) : 0};

    key_to_digits(key, request.digits);
    return request;
}

static uint64_t random_below(struct job *job, uint64_t bound)
{
    return next_random(&job->seed) % bound;
}

typedef void choose_fn(struct job *job, struct connection *connection);

static void choose_at_random(struct job *job, struct connection *connection)
{
    for (size_t i = 0; i < job->pipeline; i++) {
        bool is_set = random_below(job, 100) < job->set_percent;
        connection->batch[i] = request_for(job, job->first + random_below(job, job->keys), is_set);
    }
}

static void visit_in_order(struct job *job, bool is_set)
{
    struct connection *connection = open_connection(job);

    start_meter(job);
    for (uint64_t key = job->first, end = key + job->keys; key < end;) {
        size_t count = 0;
        while (count < job->pipeline && key < end)
            connection->batch[count++] = request_for(job, key++, is_set);
        connection_exchange(connection, count);
    }
    connection_close(connection);
}

void run_fill(struct job *job)
{
    visit_in_order(job, true);
}

void run_read(struct job *job)
{
    visit_in_order(job, false);
}

/* Waiting for a first reply keeps the accept queue short, and connection setup unmeasured. */
static struct connection *open_and_watch(struct job *job, int poller, choose_fn *choose)
{
    struct connection *connection = open_connection(job);
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = connection};

    choose(job, connection);
    connection_exchange(connection, job->pipeline);
    if (epoll_ctl(poller, EPOLL_CTL_ADD, connection->fd, &event))
        die_of_errno("cannot watch a connection");
    return connection;
}

/* Keeps every connection busy with the batches that `choose` makes. */
static void run_on_all(struct job *job, choose_fn *choose, bool (*is_done)(const struct job *))
{
    /* These stay open until the program exits: closing them would cost the server metered time. */
    static struct connection **all;
    int poller = epoll_create1(0);
    size_t connections = job->connections;

    all = zeroed_or_die(connections, sizeof(struct connection *));
    for (size_t i = 0; i < connections; i++)
        all[i] = open_and_watch(job, poller, choose);
    start_meter(job);
    for (size_t i = 0; i < connections; i++) {
        choose(job, all[i]);
        connection_send(all[i], job->pipeline);
    }

    for (size_t busy = connections; busy;) {
        struct epoll_event ready[EVENTS_PER_WAIT];
        int count = epoll_wait(poller, ready, EVENTS_PER_WAIT, IO_TIMEOUT_SECONDS * 1000);
        if (count == 0)
            die("the server stopped answering");

        bool finishing = is_done(job);
        for (int i = 0; i < count; i++) {
            if (!connection_receive(ready[i].data.ptr))
                continue;
            if (finishing) {
                busy--;
                continue;
            }
            choose(job, ready[i].data.ptr);
            connection_send(ready[i].data.ptr, job->pipeline);
        }
    }
}

void run_mix(struct job *job)
{
    run_on_all(job, choose_at_random, time_is_up);
}

/* Inverts the distribution function of a continuous power law. */
static uint64_t random_zipf(struct job *job)
{
    double power = 1 - (double)job->zipf_percent / 100;
    double uniform = (double)(next_random(&job->seed) >> 11) / 0x1p53;

    return (uint64_t)pow(1 + uniform * (pow((double)job->keys, power) - 1), 1 / power);
}

/* A read that has missed becomes a write, and the others make way for new requests. */
static void choose_aside(struct job *job, struct connection *connection)
{
    for (struct request *r = connection->batch; r < connection->batch + job->pipeline; r++) {
        if (connection->count && !r->is_set && !r->hit)
            r->is_set = true;
        else
            *r = request_for(job, job->first + random_zipf(job),
                             random_below(job, 100) < job->set_percent);
    }
}

static bool has_enough_requests(const struct job *job)
{
    return job->meter.gets + job->meter.sets >= job->requests;
}

void run_aside(struct job *job)
{
    run_on_all(job, choose_aside, has_enough_requests);
}

static size_t read_window(const struct job *job, struct request *batch)
{
    size_t count = 0;

    for (uint64_t key; count < job->pipeline && scanf("%" SCNu64, &key) == 1;)
        batch[count++] = request_for(job, key, false);
    return count;
}

static bool is_among(const struct request *request, const struct request *others, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!memcmp(request->digits, others[i].digits, KEY_DIGITS))
            return true;
    return false;
}

/* Turns the batch's misses into writes at its front, and returns how many there are. */
static size_t plan_refill(struct job *job, struct request *batch, size_t count)
{
    size_t writes = 0;

    for (size_t i = 0; i < count; i++) {
        if (batch[i].hit)
            continue;
        if (is_among(&batch[i], batch, writes)) {
            job->meter.hits++; /* without pipelining, the repeat would have hit */
            continue;
        }
        batch[writes] = batch[i];
        batch[writes++].is_set = true;
    }
    return writes;
}

void run_replay(struct job *job)
{
    struct connection *connection = open_connection(job);

    start_meter(job);
    for (size_t count; (count = read_window(job, connection->batch));) {
        connection_exchange(connection, count);
        connection_exchange(connection, plan_refill(job, connection->batch, count));
    }
    connection_close(connection);
}

static bool input_closes_during_pause(void)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    return ppoll(&input, 1, &(struct timespec){.tv_nsec = PROBE_PAUSE_NS}, NULL) > 0;
}

void run_probe(struct job *job)
{
    struct connection *connection = open_connection(job);

    choose_at_random(job, connection);
    connection_exchange(connection, job->pipeline);
    start_meter(job);
    puts("probing");
    fflush(stdout);
    do {
        choose_at_random(job, connection);
        connection_exchange(connection, job->pipeline);
    } while (!input_closes_during_pause() && !time_is_up(job));
    connection_close(connection);
}
