#include "server/replay/reader/trace_format.h"

#include <inttypes.h>
#include <stdarg.h>

#include "store/util/macros.h"

#define MAX_EXCERPT 48

/* A spreadsheet writes an empty row as its separators. */
static bool has_text(struct slice line)
{
    while (line.len && strchr(" \t,;|\"", line.data[0]))
        line = slice_from(line, 1);
    return line.len;
}

bool is_markdown_fence(struct slice line)
{
    line = slice_trimmed(line);
    if (!slice_starts_with(line, "```"))
        return false;
    while (slice_starts_with(line, "`"))
        line = slice_from(line, 1);
    line = slice_trimmed(line);
    while (line.len && isalpha((unsigned char)line.data[0]))
        line = slice_from(line, 1);
    return !line.len;
}

bool reader_read_ahead(struct trace_reader *reader)
{
    struct lines *lines = &reader->lines;
    bool has_line = lines_next(lines);

    if (!lines->error && !lines->is_cut)
        return has_line;
    reader->has_failed = true;
    reader->line_number = lines->number;
    return fail(reader->err, "%s",
                lines->error ? lines->error : "too long; a line has at most 256 MiB");
}

bool reader_next_raw_line(struct trace_reader *reader, struct slice *line)
{
    if (reader->head_returned < reader->head_count)
        *line = slice_of(reader->head_copies[reader->head_returned++]);
    else if (reader_read_ahead(reader))
        *line = (struct slice){reader->lines.text, reader->lines.len};
    else
        return false;
    reader->line_number++;
    return true;
}

bool reader_next_line(struct trace_reader *reader, struct slice *line)
{
    while (reader_next_raw_line(reader, line)) {
        if (!is_markdown_fence(*line))
            return true;
        reader_notice(reader, "skipped the Markdown fence in line %" PRIu64, reader->line_number);
    }
    return false;
}

void reader_skip_to(struct trace_reader *reader, size_t first, size_t titles)
{
    size_t last_title = 0;

    for (size_t at = 0; at < titles; at++) {
        if (has_text(reader->head[at]))
            last_title = at + 1;
    }
    if (last_title)
        reader_notice(reader, "skipped the text up to line %" PRIu64 ", '%s'",
                      reader->line_number + last_title,
                      excerpt_of(reader->head[last_title - 1]).text);
    reader->head_returned = first;
    reader->line_number += first;
}

void reader_notice(struct trace_reader *reader, const char *format, ...)
{
    struct error_text notice;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(notice.text, sizeof notice.text, format, arguments);
    va_end(arguments);
    reader->sink.notice(reader->sink.context, notice.text);
}

bool reader_emit(struct trace_reader *reader, const struct event *event)
{
    if (event->key.len > STORE_MAX_KEY)
        return fail(reader->err, "too long; a key has at most 64 KiB");
    if (event->size > (int64_t)STORE_MAX_VALUE)
        return fail(reader->err, "the size is over 512 MiB");
    reader->sink.event(reader->sink.context, event);
    return true;
}

bool parse_operation(struct slice name, int64_t size, enum operation *operation)
{
    static const struct {
        const char *name;
        enum operation operation;
    } operations[] = {
        {"get", OP_READ},        {"gets", OP_READ},     {"read", OP_READ},      {"set", OP_SET},
        {"write", OP_SET},       {"put", OP_SET},       {"add", OP_ADD},        {"cas", OP_REPLACE},
        {"replace", OP_REPLACE}, {"append", OP_APPEND}, {"prepend", OP_APPEND}, {"incr", OP_GROW},
        {"decr", OP_GROW},       {"delete", OP_DELETE}, {"del", OP_DELETE},
    };

    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        if (slice_is(name, operations[i].name)) {
            *operation =
                operations[i].operation == OP_READ && !size ? OP_MISS : operations[i].operation;
            return true;
        }
    }
    return false;
}

struct excerpt excerpt_of(struct slice text)
{
    struct excerpt excerpt = {""};
    char *to = excerpt.text;

    _Static_assert(sizeof excerpt.text >= MAX_EXCERPT * 4 + sizeof "...",
                   "every byte may be escaped");
    for (size_t at = 0; at < text.len && at < MAX_EXCERPT; at++) {
        unsigned char c = (unsigned char)text.data[at];

        to += sprintf(to, iscntrl(c) ? "\\x%02x" : "%c", c);
    }
    if (text.len > MAX_EXCERPT)
        memcpy(to, "...", sizeof "...");
    return excerpt;
}
