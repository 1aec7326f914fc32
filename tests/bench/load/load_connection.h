/* A connection to 127.0.0.1 that sends a batch of requests and checks every byte of the replies. */
#pragma once

#include "tests/bench/load/encoding.h"
#include "tests/bench/load/meter.h"

enum { IO_TIMEOUT_SECONDS = 60 };

struct request {
    char digits[KEY_DIGITS];
    bool is_set, hit;
    uint32_t wire; /* which of the connection's */
};

struct connection {
    int fd;
    struct wire *wire; /* if there are several, the first has the longest value */
    struct meter *meter;
    struct request *batch;
    size_t count;       /* requests in the batch */
    size_t parts_taken; /* of the reply: its opening, a part for each request, its closing */
    uint64_t sent_at;
    char *output, *input;
    size_t input_held, input_capacity;
};

/* For a plain socket. */
int connect_to_server(uint16_t port);
void send_all(int fd, const char *bytes, size_t length);
void expect_reply(int fd, const char *request, const char *reply);

struct connection *connection_open(uint16_t port, size_t max_batch, struct wire *wire,
                                   struct meter *meter);
void connection_close(struct connection *connection);

/* Sends the first `count` requests of `batch`. */
void connection_send(struct connection *connection, size_t count);

/* Reads once. True when the whole batch has been answered. */
bool connection_receive(struct connection *connection);

/* Sends, and waits for every reply. */
void connection_exchange(struct connection *connection, size_t count);
