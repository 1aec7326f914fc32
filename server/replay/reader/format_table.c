/* A table with a row for each request: a key, and optionally a size and an operation. */
#include <inttypes.h>

#include "server/replay/reader/layout.h"
#include "store/util/macros.h"

#define MAX_LINES_IN_ROW 100

struct table_reader {
    struct trace_reader *reader;
    struct layout layout;
    int64_t sum_of_sizes;
};

/* A table of a key and a size may use a comma in one row and blanks in the next. */
static bool allows_plain_rows(const struct table_reader *table)
{
    const struct layout *layout = &table->layout;

    return layout->width == 2 && layout->columns[ROLE_SIZE] == 1 &&
           (layout->separator == ',' || layout->separator == '\t') &&
           !table->reader->hints.separator;
}

/* Splits the row that starts with `line`. A quoted cell may go on in the next lines. */
static bool split(const struct table_reader *table, struct slice line)
{
    struct trace_reader *reader = table->reader;
    uint64_t first_line = reader->line_number;

    if (allows_plain_rows(table) && is_plain_row(&reader->row, line, true))
        return true;

    enum split_result result = row_split(&reader->row, line, table->layout.separator);

    while (result == SPLIT_OPEN_QUOTE && reader->line_number - first_line + 1 < MAX_LINES_IN_ROW &&
           reader_next_raw_line(reader, &line))
        result = row_continue(&reader->row, line);
    if (result == SPLIT_DONE || reader->has_failed)
        return !reader->has_failed;
    reader->line_number = first_line;
    return fail(reader->err, "%s", split_error(result));
}

static bool parse_row(const struct table_reader *table, struct event *event)
{
    const struct layout *layout = &table->layout;
    const struct row *row = &table->reader->row;
    struct error_text *err = table->reader->err;
    struct slice size = row_cell(row, layout->columns[ROLE_SIZE]);
    struct slice operation = row_cell(row, layout->columns[ROLE_OPERATION]);

    *event =
        (struct event){OP_READ, row_cell(row, layout->columns[ROLE_KEY]), .size = UNKNOWN_SIZE};
    if (row->count > layout->width && layout->width == 2)
        return fail(err, "more than two fields; put a key that holds a separator in quotes, or "
                         "choose columns with a header or with --key-column and --size-column");
    if (row->count > layout->width)
        return fail(err, "%zu fields, but the header has %zu", row->count, layout->width);
    if (!event->key.len)
        return fail(err, "the key is empty");
    if (size.len && !cell_number(size, layout->separator, &event->size))
        return fail(err, "the size is not a whole number of bytes: '%s'; %s", excerpt_of(size).text,
                    looks_numeric(size) ? "write it in plain digits"
                                        : "put a key that holds a separator in quotes, or choose "
                                          "columns with --key-column and --size-column");
    if (layout->columns[ROLE_OPERATION] != NO_COLUMN &&
        !parse_operation(operation, event->size, &event->operation))
        return fail(err, "unknown operation '%s'; use get, set or delete, or rename the column",
                    excerpt_of(operation).text);
    return true;
}

/* A spreadsheet's last row is often the sum of those above. */
static bool is_total(const struct table_reader *table)
{
    const struct row *row = &table->reader->row;
    int64_t size;

    return slice_is(row->cells[0], "total") &&
           cell_number(row_cell(row, table->layout.columns[ROLE_SIZE]), table->layout.separator,
                       &size) &&
           size && size == table->sum_of_sizes;
}

static bool read_row(struct table_reader *table, struct slice line)
{
    struct trace_reader *reader = table->reader;
    struct event event;

    if (!split(table, line))
        return false;
    if (!reader->row.count)
        return true;
    if (is_total(table)) {
        reader_notice(reader, "skipped the total in line %" PRIu64, reader->line_number);
        return true;
    }
    if (!parse_row(table, &event))
        return false;
    table->sum_of_sizes = MIN(table->sum_of_sizes + MAX(event.size, 0), MAX_CELL_NUMBER);
    return reader_emit(reader, &event);
}

bool table_read(struct trace_reader *reader)
{
    struct table_reader table = {.reader = reader};
    const struct layout *layout = &table.layout;

    if (!layout_find(reader, &table.layout))
        return false;

    /* Concatenated files repeat the header. One of a single word could be a key, so it is not
     * skipped. */
    struct slice header = slice_of("");

    if (layout->has_header) {
        row_split(&reader->row, reader->head[layout->first_row - 1], layout->separator);
        if (reader->row.count > 1)
            header = reader->head[layout->first_row - 1];
    }
    reader_skip_to(reader, layout->first_row, layout->first_row - layout->has_header);
    for (struct slice line; reader_next_line(reader, &line);) {
        if (!slice_equals(line, header) && !read_row(&table, line))
            return false;
    }
    return true;
}
