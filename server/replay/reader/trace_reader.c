#include "server/replay/reader/trace_format.h"
#include "store/util/macros.h"

static const struct trace_format *const formats[] = {&monitor_format, &twitter_format};

/* Excel takes a first line such as "sep=;" as the separator, so exporters write one. */
static void take_separator_line(struct trace_reader *reader)
{
    struct slice line;

    if (!text_input_peek(&reader->input, &line, 1) || line.len != strlen("sep=;") ||
        !slice_starts_with(line, "sep=") || !strchr(",;|\t", line.data[line.len - 1]))
        return;
    if (!reader->hints.separator)
        reader->hints.separator = line.data[line.len - 1];
    text_input_next(&reader->input, &line);
}

/* Fences count as empty lines, so that they have no part in finding the format. */
static void peek_head(struct trace_reader *reader)
{
    reader->head_count = text_input_peek(&reader->input, reader->head, HEAD_LINES);
    for (size_t at = 0; at < reader->head_count; at++) {
        if (is_markdown_fence(reader->head[at]))
            reader->head[at].len = 0;
    }
}

static bool read_any_format(struct trace_reader *reader)
{
    /* Naming a column makes any trace a table. */
    if (*reader->hints.key_column || *reader->hints.size_column)
        return read_table(reader);
    for (size_t at = 0; at < reader->head_count; at++) {
        for (size_t i = 0; i < COUNT_OF(formats); i++) {
            if (formats[i]->claims(reader, reader->head[at]))
                return formats[i]->read(reader, at);
        }
    }
    return read_table(reader);
}

bool trace_read(FILE *file, const struct table_hints *hints, struct trace_sink sink,
                struct error_text *err, uint64_t *line_number)
{
    struct trace_reader reader = {.hints = *hints, .sink = sink, .err = err};
    bool is_read = text_input_open(&reader.input, file, err);

    if (is_read) {
        take_separator_line(&reader);
        peek_head(&reader);
        is_read = !reader.input.has_failed && read_any_format(&reader) && !reader.input.has_failed;
    }
    *line_number = reader.input.line_number;
    text_input_close(&reader.input);
    return is_read;
}
