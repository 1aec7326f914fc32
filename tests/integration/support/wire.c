#include "tests/integration/support/wire.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

static struct wire *open_wires;

struct wire *wire_connect(const struct server *server)
{
    int fd = server_dial(server);
    struct wire *wire = malloc(sizeof(*wire));

    *wire = (struct wire){.fd = fd, .input = fdopen(fd, "r"), .next = open_wires};
    open_wires = wire;
    return wire;
}

void wire_close(struct wire *wire)
{
    struct wire **link = &open_wires;

    while (*link != wire)
        link = &(*link)->next;
    *link = wire->next;
    fclose(wire->input);
    free(wire->reply);
    free(wire);
}

void wire_close_all(void)
{
    while (open_wires)
        wire_close(open_wires);
}

bool wire_try_send(struct wire *wire, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(wire->fd, (const char *)bytes + done, size - done, MSG_NOSIGNAL);

        if (sent < 0 && (errno == EPIPE || errno == ECONNRESET))
            return false;
        if (sent < 0)
            fail_test("cannot send: %s", strerror(errno));
        done += sent;
    }
    return true;
}

void wire_send(struct wire *wire, const void *bytes, size_t size)
{
    if (!wire_try_send(wire, bytes, size))
        fail_test("the server hung up on %s", printable(bytes, size));
}

void wire_say(struct wire *wire, const char *text)
{
    wire_send(wire, text, strlen(text));
}

void wire_finish(struct wire *wire)
{
    assert_return_code(shutdown(wire->fd, SHUT_WR), errno);
}

/* Returns where the next `size` bytes of the reply go. There is room for a NUL after them. */
static char *extend_reply(struct wire *wire, size_t size)
{
    if (wire->reply_size + size >= wire->reply_capacity) {
        wire->reply_capacity = 2 * wire->reply_size + size + 1;
        wire->reply = realloc(wire->reply, wire->reply_capacity);
    }
    return wire->reply + wire->reply_size;
}

/* Ends the reply with a NUL, and fails the test if the latest read fell short. */
static void finish_read(struct wire *wire)
{
    *extend_reply(wire, 0) = '\0';
    if (feof(wire->input) || ferror(wire->input))
        fail_test("%s after \"%s\"", feof(wire->input) ? "the server hung up" : strerror(errno),
                  printable(wire->reply, wire->reply_size));
}

static void read_bytes(struct wire *wire, size_t size)
{
    wire->reply_size += fread(extend_reply(wire, size), 1, size, wire->input);
    finish_read(wire);
}

static void read_line(struct wire *wire)
{
    for (int byte = 0; byte != '\n' && (byte = getc_unlocked(wire->input)) != EOF;) {
        *extend_reply(wire, 1) = (char)byte;
        wire->reply_size++;
    }
    finish_read(wire);
}

static void read_value(struct wire *wire)
{
    size_t start = wire->reply_size;

    read_line(wire);

    char type = wire->reply[start];
    long long count = strtoll(wire->reply + start + 1, NULL, 10);

    if (strchr("$=!", type) && count >= 0)
        read_bytes(wire, count + strlen("\r\n"));
    else if (strchr("*~>%", type))
        for (long long left = type == '%' ? 2 * count : count; left > 0; left--)
            read_value(wire);
}

struct bytes wire_reply(struct wire *wire)
{
    wire->reply_size = 0;
    read_value(wire);
    return (struct bytes){wire->reply, wire->reply_size};
}

const char *wire_line(struct wire *wire)
{
    wire->reply_size = 0;
    read_line(wire);
    return wire->reply;
}

void wire_expect_at(const char *file, int line, struct wire *wire, const char *text)
{
    for (size_t left = strlen(text); left > 0;) {
        struct bytes got = wire_reply(wire);

        if (got.size > left || memcmp(got.data, text, got.size) != 0)
            fail_test_at(file, line, "expected %s\n     got %s", printable(text, left),
                         printable(got.data, got.size));
        text += got.size;
        left -= got.size;
    }
}

void wire_expect_closed_at(const char *file, int line, struct wire *wire)
{
    char extra[256];
    size_t size = fread(extra, 1, sizeof(extra), wire->input);

    /* If the server closes with unread input, the client sees a reset instead of EOF. */
    if (size > 0 || !(feof(wire->input) || errno == ECONNRESET))
        fail_test_at(file, line, "expected a hang-up, got \"%s\"", printable(extra, size));
}
