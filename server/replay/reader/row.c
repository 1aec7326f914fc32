#include "server/replay/reader/row.h"

#include <math.h>
#include <stdlib.h>

#include "store/util/macros.h"

#define NO_BREAK_SPACE "\u00a0"

/* The length of the blank that starts the text, or 0. */
static inline size_t blank_len(struct slice text, char separator)
{
    if (!text.len)
        return 0;
    if (isascii(text.data[0]))
        return text.data[0] == ' ' || (text.data[0] == '\t' && separator != '\t');
    return slice_starts_with(text, NO_BREAK_SPACE) ? strlen(NO_BREAK_SPACE) : 0;
}

static struct slice skip_blanks(struct slice text, char separator)
{
    for (size_t len; (len = blank_len(text, separator));)
        text = slice_from(text, len);
    return text;
}

static bool separates(char c, char separator)
{
    return c == separator || (separator == COMMA_OR_BLANKS && (c == ',' || c == '\t'));
}

static struct slice take_plain(struct slice *rest, char separator)
{
    struct slice cell = {rest->data, 0};

    while (rest->len && !separates(rest->data[0], separator)) {
        size_t blank = blank_len(*rest, separator);

        *rest = slice_from(*rest, MAX(blank, 1U));
        if (!blank)
            cell.len = (size_t)(rest->data - cell.data);
    }
    return cell;
}

static bool take_quoted(struct slice *rest, struct slice *cell)
{
    for (size_t at = 1; at < rest->len; at++) {
        if (rest->data[at] == '"' && (++at == rest->len || rest->data[at] != '"')) {
            *cell = (struct slice){rest->data + 1, at - 2};
            *rest = slice_from(*rest, at);
            return true;
        }
    }
    return false;
}

enum split_result row_split(struct row *row, struct slice line, char separator)
{
    row->count = 0;
    for (size_t at = 0; (line = skip_blanks(line, separator)).len; at++) {
        if (at == MAX_CELLS)
            return SPLIT_TOO_WIDE;
        if (line.data[0] != '"')
            row->cells[at] = take_plain(&line, separator);
        else if (!take_quoted(&line, &row->cells[at]))
            return SPLIT_OPEN_QUOTE;
        if (row->cells[at].len)
            row->count = at + 1;

        struct slice next = skip_blanks(line, separator);

        if (next.len && separates(next.data[0], separator))
            next = slice_from(next, 1);
        else if (next.len && (separator != COMMA_OR_BLANKS || next.len == line.len))
            return SPLIT_TEXT_AFTER_QUOTE;
        line = next;
    }
    return SPLIT_DONE;
}

const char *split_error(enum split_result result)
{
    static const char *const texts[] = {
        [SPLIT_OPEN_QUOTE] = "a quote is not closed",
        [SPLIT_TEXT_AFTER_QUOTE] = "text follows a closing quote; double a quote within quotes",
        [SPLIT_TOO_WIDE] = "more than 1024 fields",
    };

    return texts[result];
}

/* Takes the digits that start `text`, appends them to `number`, and returns how many there were. */
static size_t take_digits(struct slice *text, int64_t *number)
{
    size_t count = 0;

    for (; count < text->len && isdigit((unsigned char)text->data[count]); count++)
        *number = MIN(*number * 10 + (text->data[count] - '0'), MAX_CELL_NUMBER);
    *text = slice_from(*text, count);
    return count;
}

static size_t group_mark_len(struct slice text, char separator)
{
    static const char *const marks[] = {" ", "'", NO_BREAK_SPACE, "\u202f", "\u2019"};

    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (slice_starts_with(text, marks[i]))
            return strlen(marks[i]);
    }
    return separator != ';' && slice_starts_with(text, ",");
}

static bool parse_grouped(struct slice cell, char separator, int64_t *number)
{
    static const char *const zero_fractions[] = {"", ".0", ".00", ",0", ",00"};

    *number = 0;
    if (!take_digits(&cell, number))
        return false;
    for (;;) {
        for (size_t i = 0; i < COUNT_OF(zero_fractions); i++) {
            if (slice_is(cell, zero_fractions[i]))
                return true;
        }

        size_t mark = group_mark_len(cell, separator);

        cell = slice_from(cell, mark);
        if (!mark || take_digits(&cell, number) != 3)
            return false;
    }
}

/* The exponent must have its plus sign, so that a key in hexadecimal is not a number. */
static bool parse_scientific(struct slice cell, int64_t *number)
{
    char text[32], *end;

    if (cell.len >= sizeof text || !memchr(cell.data, '+', cell.len) ||
        !isdigit((unsigned char)cell.data[0]))
        return false;
    *(char *)mempcpy(text, cell.data, cell.len) = '\0';

    double value = strtod(text, &end);

    *number = (int64_t)MIN(value, (double)MAX_CELL_NUMBER);
    return !*end && value == floor(value);
}

bool cell_number(struct slice cell, char separator, int64_t *number)
{
    cell = slice_trimmed(cell);
    return parse_grouped(cell, separator, number) || parse_scientific(cell, number);
}

bool looks_numeric(struct slice cell)
{
    int64_t number;

    for (size_t at = 0; at < cell.len; at++) {
        if (!isdigit((unsigned char)cell.data[at]) && !strchr(".,", cell.data[at]) &&
            (at || cell.data[at] != '-'))
            return cell_number(cell, 0, &number);
    }
    return cell.len && isdigit((unsigned char)cell.data[cell.len - 1]);
}
