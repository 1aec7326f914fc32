#include <stdlib.h>

#include "server/replay/reader/trace_format.h"
#include "store/util/macros.h"

#define MAX_LINE (256 * MIB) /* a line of MONITOR holds whole values */
#define HEAD_BYTES (64 * KIB)

static bool check_not_archive(struct trace_reader *reader)
{
    static const struct {
        size_t offset;
        const char *signature, *advice;
    } archives[] = {
        {0, "\x1f\x8b", "compressed; pipe it through gzip -dc"},
        {0, "\x28\xb5\x2f\xfd", "compressed; pipe it through zstd -dc"},
        {0, "\3757zXZ", "compressed; pipe it through xz -dc"},
        {4, "1AY&SY", "compressed; pipe it through bzip2 -dc"},
        {0, "PK\3\4", "a zip file or a workbook; unpack it, or save the sheet as CSV"},
    };

    for (size_t i = 0; i < COUNT_OF(archives); i++) {
        if (!memcmp(reader->lines.raw + archives[i].offset, archives[i].signature,
                    strlen(archives[i].signature)))
            return fail(reader->err, "it is %s", archives[i].advice);
    }
    return true;
}

/* Excel takes a first line such as "sep=;" as the separator, so exporters write one. */
static bool take_separator_line(struct trace_reader *reader, struct slice line)
{
    if (reader->lines.number != 1 || line.len != strlen("sep=;") ||
        !slice_starts_with(line, "sep=") || !strchr(",;|\t", line.data[line.len - 1]))
        return false;
    if (!reader->hints.separator)
        reader->hints.separator = line.data[line.len - 1];
    reader->line_number++;
    return true;
}

static bool read_head(struct trace_reader *reader)
{
    size_t bytes = 0;

    while (reader->head_count < HEAD_LINES && bytes < HEAD_BYTES && reader_read_ahead(reader)) {
        struct slice line = {reader->lines.text, reader->lines.len};

        if (take_separator_line(reader, line))
            continue;

        char *copy = strndup(line.data, line.len);

        if (!copy)
            return fail(reader->err, "out of memory");
        reader->head_copies[reader->head_count] = copy;
        reader->head[reader->head_count++] = slice_of(is_markdown_fence(line) ? "" : copy);
        bytes += line.len;
    }
    return !reader->has_failed;
}

static bool read_any_format(struct trace_reader *reader)
{
    /* Naming a column makes any trace a table. */
    if (*reader->hints.key_column || *reader->hints.size_column)
        return table_read(reader);
    for (size_t at = 0; at < reader->head_count; at++) {
        if (monitor_matches(reader->head[at]))
            return monitor_read(reader, at);
        if (twitter_matches(reader, reader->head[at]))
            return twitter_read(reader, at);
    }
    return table_read(reader);
}

bool trace_read(FILE *file, const struct table_hints *hints, struct trace_sink sink,
                struct error_text *err, uint64_t *line_number)
{
    struct trace_reader reader = {.hints = *hints, .sink = sink, .err = err};

    lines_open(&reader.lines, file, MAX_LINE);
    row_open(&reader.row);

    bool is_read = check_not_archive(&reader) && read_head(&reader) && read_any_format(&reader) &&
                   !reader.has_failed;

    *line_number = reader.line_number;
    for (size_t i = 0; i < reader.head_count; i++)
        free(reader.head_copies[i]);
    row_close(&reader.row);
    lines_close(&reader.lines);
    return is_read;
}
