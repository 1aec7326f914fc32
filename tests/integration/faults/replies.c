#include "tests/integration/faults/replies.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MIN_CAS_DIGITS 18
#define STATUS_NO_MEMORY 0x82

struct reader {
    FILE *in, *out;
    struct reply reply;
    char *line;
    size_t capacity;
};

static bool next_line(struct reader *reader)
{
    ssize_t size = getline(&reader->line, &reader->capacity, reader->in);

    return size > 0 && reader->line[size - 1] == '\n';
}

static bool copy_bytes(struct reader *reader, size_t size)
{
    char chunk[16 * KIB];

    for (size_t got; size; size -= got) {
        got = fread(chunk, 1, size < sizeof(chunk) ? size : sizeof(chunk), reader->in);
        if (!got)
            return false;
        fwrite(chunk, 1, got, reader->out);
    }
    return true;
}

/* Only a whole request may be refused, never one command of a transaction. */
static bool is_refusal(const char *line)
{
    return *line == '-' && (strstr(line, "OOM ") || strstr(line, "no memory"));
}

static bool read_resp(struct reader *reader, bool is_outermost)
{
    if (!next_line(reader))
        return false;

    char type = *reader->line;
    long count = strtol(reader->line + 1, NULL, 10) * (type == '%' ? 2 : 1);

    reader->reply.is_refusal |= is_outermost && is_refusal(reader->line);
    fputs(reader->line, reader->out);
    if (strchr("$=", type) && count >= 0)
        return copy_bytes(reader, count + strlen("\r\n"));
    for (long i = 0; strchr("*~%>", type) && i < count; i++) {
        if (!read_resp(reader, false))
            return false;
    }
    return true;
}

static void copy_without_cas(struct reader *reader)
{
    static const char digits[] = "0123456789";

    for (const char *rest = reader->line; *rest;) {
        size_t number = strspn(rest, digits), size = number ? number : strcspn(rest, digits);

        if (number >= MIN_CAS_DIGITS)
            reader->reply.cas = strtoull(rest, NULL, 10);
        else
            fwrite(rest, 1, size, reader->out);
        rest += size;
    }
}

static bool read_lines(struct reader *reader)
{
    while (next_line(reader)) {
        if (strcmp(reader->line, "MN\r\n") == 0)
            return true;
        reader->reply.is_refusal |= strstr(reader->line, "SERVER_ERROR out of memory") != NULL;
        copy_without_cas(reader);
    }
    return false;
}

static bool read_packets(struct reader *reader)
{
    unsigned char header[PACKET_HEADER];

    while (fread(header, sizeof(header), 1, reader->in)) {
        if (header[1] == PACKET_NOOP)
            return true;
        reader->reply.is_refusal |= header[7] == STATUS_NO_MEMORY;
        fwrite(header, sizeof(header) - sizeof(uint64_t), 1, reader->out);
        if (!copy_bytes(reader, header[9] << 16 | header[10] << 8 | header[11]))
            return false;
    }
    return false;
}

struct reply read_reply(struct wire *wire, enum dialect dialect)
{
    struct reader reader = {.in = wire->input};
    struct buffer *text = &reader.reply.text;

    reader.out = open_memstream(&text->data, &text->size);

    bool is_whole = dialect == RESP             ? read_resp(&reader, true)
                    : dialect == MEMCACHED_TEXT ? read_lines(&reader)
                                                : read_packets(&reader);
    bool has_timed_out = !is_whole && ferror(wire->input) && errno == EAGAIN;

    fclose(reader.out);
    free(reader.line);
    if (has_timed_out)
        fail_test("no reply after \"%s\"", printable(text->data, text->size));
    reader.reply.has_hung_up = !is_whole;
    return reader.reply;
}
