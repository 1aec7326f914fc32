/* Conversations in raw bytes, for what hiredis hides or cannot say: broken requests, RESP3, and
 * the end of a connection.
 *
 *     wire_say(wire, "PING\r\n");
 *     wire_expect(wire, "+PONG\r\n");
 */
#pragma once

#include <stdio.h>

#include "tests/integration/support/server_process.h"

struct wire {
    int fd;
    FILE *input; /* buffers what is read from fd */
    char *reply;
    size_t reply_size, reply_capacity;
    struct wire *next;
};

struct bytes {
    const char *data;
    size_t size;
};

struct wire *wire_connect(const struct server *server);
void wire_close(struct wire *wire);
void wire_close_all(void);

void wire_send(struct wire *wire, const void *bytes, size_t size);
void wire_say(struct wire *wire, const char *text);

/* Returns false, where wire_send() would fail the test, if the server has hung up. */
bool wire_try_send(struct wire *wire, const void *bytes, size_t size);

/* Half-closes the connection: nothing more will be sent, but replies can still be read. */
void wire_finish(struct wire *wire);

/* One whole RESP2 or RESP3 reply as it was sent, and a NUL. Valid until the next is read. */
struct bytes wire_reply(struct wire *wire);

/* One line of any protocol, with its ending. Valid until the next line or reply is read. */
const char *wire_line(struct wire *wire);

/* The next replies, one or several, are exactly this text. A line that is not RESP counts as one
 * reply. */
#define wire_expect(wire, text) wire_expect_at(__FILE__, __LINE__, wire, text)

/* The server closes the connection without sending anything more. */
#define wire_expect_closed(wire) wire_expect_closed_at(__FILE__, __LINE__, wire)

void wire_expect_at(const char *file, int line, struct wire *wire, const char *text);
void wire_expect_closed_at(const char *file, int line, struct wire *wire);
