#include "server/config/sources/directive.h"

#include <ctype.h>

#include "protocol/words.h"
#include "server/config/option.h"

#define NO_BREAK_SPACE "\xc2\xa0"

static bool starts_with_word(struct slice text, const char *word)
{
    return slice_starts_with(text, word) &&
           (text.len == strlen(word) || isspace((unsigned char)text.data[strlen(word)]));
}

/* Text pasted from a web page brings no-break spaces. Those in quotes are meant. */
static struct slice plain_line(struct lines *lines)
{
    char *end = lines->text + lines->len;

    for (char *at = lines->text; at < end && *at != '"' && *at != '\''; at++) {
        if (slice_starts_with((struct slice){at, (size_t)(end - at)}, NO_BREAK_SPACE))
            at[0] = at[1] = ' ';
    }
    return slice_trimmed((struct slice){lines->text, lines->len});
}

static bool is_utf8(struct slice text)
{
    int owed = 0;

    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.data[i];

        if (((c & 0xc0) == 0x80) != (owed > 0))
            return false;
        owed = owed ? owed - 1 : (c >= 0xc0) + (c >= 0xe0) + (c >= 0xf0);
    }
    return !owed;
}

static bool is_unambiguous(struct slice word, struct error_text *err)
{
    if (slice_starts_with(word, "\u201c") || slice_starts_with(word, "\u2018") ||
        slice_starts_with(word, "\u201e"))
        return fail(err, "the value is in curly quotes; use straight ones");
    return is_utf8(word) ||
           fail(err, "the value is not UTF-8; save the file as UTF-8, or write \"\\xHH\"");
}

/* Takes the name off the line, and with it any '=' or ':' that stands before the value. */
static struct slice take_name(struct slice *line)
{
    struct slice name = {line->data, 0};

    while (name.len < line->len && !strchr(" \t=:", name.data[name.len]))
        name.len++;
    *line = slice_from(*line, name.len);

    bool touches = slice_starts_with(*line, "=") || slice_starts_with(*line, ":");

    *line = slice_trimmed(*line);
    if (touches || starts_with_word(*line, "=") || starts_with_word(*line, ":") ||
        (slice_starts_with(*line, "=") && !is_secret(option_find(name))))
        *line = slice_trimmed(slice_from(*line, 1));
    if (name.len > 2 && strchr("\"'", name.data[0]) && name.data[name.len - 1] == name.data[0])
        return (struct slice){name.data + 1, name.len - 2};
    return name;
}

/* To Redis, the '#' in "requirepass #word" is part of the password. */
static bool is_at_comment(const struct directive *directive, struct slice rest)
{
    if (starts_with_word(rest, "#") || starts_with_word(rest, ";"))
        return true;
    return slice_starts_with(rest, "#") &&
           (directive->words || !is_secret(option_find(directive->name)));
}

static bool take_value(struct directive *directive, struct slice rest, struct error_text *err)
{
    for (; rest.len && !is_at_comment(directive, rest); rest = slice_trimmed(rest)) {
        const char *start = rest.data;
        size_t len;

        if (directive->words++)
            directive->room[directive->value.len++] = ' ';
        if (next_word(&rest, directive->room + directive->value.len, &len) != WORD_FOUND)
            return fail(err, "unbalanced quotes: a closing quote must end its word");
        if (!is_unambiguous((struct slice){start, (size_t)(rest.data - start)}, err))
            return false;
        directive->value.len += len;
    }
    return true;
}

bool directive_parse(struct directive *directive, struct lines *lines, struct error_text *err)
{
    struct slice line = plain_line(lines);

    directive->name = directive->value = (struct slice){directive->room, 0};
    directive->words = 0;
    if (slice_starts_with(line, "#") || slice_starts_with(line, ";"))
        return true;
    if (lines->is_cut)
        return fail(err, "the line is longer than %d bytes", MAX_LINE_BYTES);
    if (!line.len)
        return true;
    directive->name = take_name(&line);
    if (!directive->name.len)
        return fail(err, "the line must start with the name of an option");
    return take_value(directive, line, err);
}
