/* Twitter's cache traces (github.com/twitter/cache-trace), which have no header:
 *
 *     timestamp,key,key size,value size,client id,operation,TTL
 *
 * Times are in seconds. Keys are not quoted, so the fields after one are counted from the end. */
#include "server/replay/reader/layout.h"
#include "store/util/macros.h"

enum { TIMESTAMP, KEY, KEY_SIZE, VALUE_SIZE, CLIENT, OPERATION, TTL, FIELDS };

static struct slice field_of(const struct row *row, size_t field)
{
    if (field != KEY)
        return row->cells[field < KEY ? field : row->count - FIELDS + field];

    struct slice first = row->cells[KEY], last = row->cells[row->count - FIELDS + KEY];

    return (struct slice){first.data, (size_t)(last.data - first.data) + last.len};
}

static bool parse_row(const struct row *row, char separator, struct event *event,
                      struct error_text *err)
{
    static const char *const number_names[FIELDS] = {
        [TIMESTAMP] = "timestamp",
        [KEY_SIZE] = "key size",
        [VALUE_SIZE] = "value size",
        [TTL] = "TTL",
    };
    int64_t numbers[FIELDS] = {0};

    if (row->count < FIELDS)
        return fail(err, "a line of Twitter's format has 7 fields, and this has %zu", row->count);
    for (size_t field = 0; field < FIELDS; field++) {
        if (number_names[field] && !cell_number(field_of(row, field), separator, &numbers[field]))
            return fail(err, "the %s is not a whole number: '%s'", number_names[field],
                        excerpt_of(field_of(row, field)).text);
    }
    if (numbers[TIMESTAMP] == MAX_CELL_NUMBER)
        return fail(err, "the timestamp is too large to be in seconds");
    *event = (struct event){
        .key = field_of(row, KEY),
        .size = numbers[VALUE_SIZE],
        .time = numbers[TIMESTAMP] * 1000,
        .deadline = numbers[TTL] ? (numbers[TIMESTAMP] + numbers[TTL]) * 1000 : NO_DEADLINE,
    };
    if (!parse_operation(field_of(row, OPERATION), event->size, &event->operation))
        return fail(err, "unknown operation '%s'", excerpt_of(field_of(row, OPERATION)).text);
    if (event->operation != OP_SET && event->operation != OP_ADD && event->operation != OP_REPLACE)
        event->deadline = SAME_DEADLINE;
    return true;
}

/* The separator under which the line is valid, or 0. A spreadsheet may have changed the commas. */
static char separator_of(struct trace_reader *reader, struct slice line)
{
    struct error_text ignored;
    struct event event;

    for (const char *separator = ",;\t"; *separator; separator++) {
        if (row_split(&reader->row, line, *separator) == SPLIT_DONE &&
            parse_row(&reader->row, *separator, &event, &ignored))
            return *separator;
    }
    return 0;
}

bool twitter_matches(struct trace_reader *reader, struct slice line)
{
    return separator_of(reader, line) && !layout_contradicts(reader, KEY, VALUE_SIZE);
}

bool twitter_read(struct trace_reader *reader, size_t first)
{
    char separator = separator_of(reader, reader->head[first]);
    struct event event = {0};

    reader_skip_to(reader, first, first);
    for (struct slice line; reader_next_line(reader, &line);) {
        enum split_result split = row_split(&reader->row, line, separator);

        if (split != SPLIT_DONE)
            return fail(reader->err, "%s", split_error(split));
        if (!reader->row.count)
            continue;
        if (!parse_row(&reader->row, separator, &event, reader->err))
            return false;
        if (!event.key.len)
            return fail(reader->err, "the key is empty");
        if (!reader_emit(reader, &event))
            return false;
    }
    return true;
}
