#include "tests/bench/load/load_connection.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/param.h>
#include <sys/time.h>
#include <unistd.h>

#include "tests/bench/load/die.h"

enum { MAX_LINE = 256, READ_BYTES = 256 * 1024 };

int connect_to_server(uint16_t port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    struct timeval timeout = {.tv_sec = IO_TIMEOUT_SECONDS};
    /* Closing by reset leaves no TIME_WAIT, which would use up the ports in a few rounds. */
    struct linger reset = {.l_onoff = 1};
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof address))
        die_of_errno("cannot connect");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    return fd;
}

void send_all(int fd, const char *bytes, size_t length)
{
    if (send(fd, bytes, length, MSG_NOSIGNAL) != (ssize_t)length)
        die("the server stopped reading");
}

void expect_reply(int fd, const char *request, const char *reply)
{
    char input[MAX_LINE];
    size_t length = strlen(reply);

    send_all(fd, request, strlen(request));

    ssize_t got = recv(fd, input, MIN(length, sizeof input), MSG_WAITALL);
    if (got != (ssize_t)length || memcmp(input, reply, length) != 0)
        die("wrong reply: %.*s", (int)MAX(got, 0), input);
}

struct connection *connection_open(uint16_t port, size_t max_batch, struct wire *wire,
                                   struct meter *meter)
{
    struct connection *connection = zeroed_or_die(1, sizeof *connection);
    size_t reply_bytes = wire->hit.length + MAX_LINE;
    size_t input_capacity = MIN(max_batch * reply_bytes, reply_bytes + READ_BYTES);

    *connection = (struct connection){
        .fd = connect_to_server(port),
        .wire = wire,
        .meter = meter,
        .batch = zeroed_or_die(max_batch, sizeof(struct request)),
        .output = zeroed_or_die(1, max_batch * wire->set.length + MAX_LINE),
        .input = zeroed_or_die(1, input_capacity),
        .input_capacity = input_capacity,
    };
    return connection;
}

void connection_close(struct connection *connection)
{
    close(connection->fd);
    free(connection->batch);
    free(connection->output);
    free(connection->input);
    free(connection);
}

void connection_send(struct connection *connection, size_t count)
{
    static const char no_key[KEY_DIGITS];
    const struct wire *wire = connection->wire;
    char *end = pattern_write(&wire->opening, no_key, connection->output);

    for (const struct request *r = connection->batch; r < connection->batch + count; r++)
        end = pattern_write(r->is_set ? &wire[r->wire].set : &wire->get, r->digits, end);
    end = pattern_write(&wire->closing, no_key, end);

    connection->count = count;
    connection->parts_taken = 0;
    connection->sent_at = nanoseconds_now();
    send_all(connection->fd, connection->output, (size_t)(end - connection->output));
}

/* Input that has not been checked yet. Each take_ function moves past one part of a reply, or
 * returns false if that part has not all arrived. */
struct unread {
    const char *at, *end;
};

static _Noreturn void die_of_reply(struct unread input)
{
    die("wrong reply: %.*s", (int)MIN(input.end - input.at, 100), input.at);
}

static bool starts_with(struct unread input, const char *text, size_t length)
{
    return (size_t)(input.end - input.at) >= length && !memcmp(input.at, text, length);
}

static bool take_if_next(struct unread *input, const struct pattern *line)
{
    if (line->length && !starts_with(*input, line->bytes, line->length))
        return false;
    input->at += line->length;
    return true;
}

static const char *end_of_line(struct unread input)
{
    return memchr(input.at, '\n', (size_t)(input.end - input.at));
}

static bool take_frame(struct unread *input, const struct pattern *frame)
{
    if (take_if_next(input, frame))
        return true;
    if (end_of_line(*input))
        die_of_reply(*input);
    return false;
}

static bool take_set_reply(struct connection *connection, struct unread *input)
{
    const struct wire *wire = connection->wire;

    if (!take_if_next(input, &wire->stored)) {
        const char *newline = end_of_line(*input);
        if (!newline)
            return false;
        if (!starts_with(*input, wire->refusal, strlen(wire->refusal)))
            die_of_reply(*input);
        input->at = newline + 1;
        connection->meter->refused++;
    }
    connection->meter->sets++;
    return true;
}

static bool take_get_reply(struct connection *connection, struct unread *input,
                           struct request *request)
{
    struct pattern *hit = &connection->wire[request->wire].hit;

    request->hit = !take_if_next(input, &connection->wire->miss);
    if (request->hit) {
        const char *newline = end_of_line(*input);
        if (newline && (*input->at != *hit->bytes || newline + 1 != input->at + hit->value_at))
            die_of_reply(*input);
        if ((size_t)(input->end - input->at) < hit->length)
            return false;
        if (!pattern_matches(hit, request->digits, input->at))
            die("key:%.*s came back with the wrong value", KEY_DIGITS, request->digits);
        input->at += hit->length;
    }
    connection->meter->gets++;
    connection->meter->hits += request->hit;
    return true;
}

static bool take_part(struct connection *connection, struct unread *input)
{
    size_t part = connection->parts_taken;

    if (part == 0)
        return take_frame(input, &connection->wire->reply_opening);
    if (part > connection->count)
        return take_frame(input, &connection->wire->reply_closing);

    struct request *request = &connection->batch[part - 1];
    return request->is_set ? take_set_reply(connection, input)
                           : take_get_reply(connection, input, request);
}

bool connection_receive(struct connection *connection)
{
    char *vacant = connection->input + connection->input_held;
    ssize_t got =
        recv(connection->fd, vacant, connection->input_capacity - connection->input_held, 0);
    if (got <= 0)
        die("the server closed the connection or stopped answering");

    struct unread input = {connection->input, vacant + got};
    size_t parts = connection->count + 2;
    while (connection->parts_taken < parts && take_part(connection, &input))
        connection->parts_taken++;
    connection->input_held = (size_t)(input.end - input.at);
    if (input.at != connection->input)
        memmove(connection->input, input.at, connection->input_held);

    if (connection->parts_taken < parts)
        return false;
    histogram_add(&connection->meter->round_trips, nanoseconds_now() - connection->sent_at);
    return true;
}

void connection_exchange(struct connection *connection, size_t count)
{
    if (!count)
        return;
    connection_send(connection, count);
    while (!connection_receive(connection))
        continue;
}
