#include "protocol/words.h"

#include <ctype.h>

static bool is_space(char c)
{
    return isspace((unsigned char)c);
}

static bool is_hex(char c)
{
    return isxdigit((unsigned char)c);
}

static int hex_value(char c)
{
    return c <= '9' ? c - '0' : (c | 0x20) - 'a' + 10;
}

/* Decodes the character at the start of `text`, inside `quote`. Returns the bytes consumed. */
static size_t decode(struct slice text, char quote, char *c)
{
    static const char letters[] = "nrtba", meanings[] = "\n\r\t\b\a";
    const char *at = text.data;

    *c = at[0];
    if (at[0] != '\\' || text.len < 2 || !quote || (quote == '\'' && at[1] != '\''))
        return 1;
    if (text.len >= 4 && at[1] == 'x' && is_hex(at[2]) && is_hex(at[3])) {
        *c = (char)(hex_value(at[2]) << 4 | hex_value(at[3]));
        return 4;
    }

    const char *letter = memchr(letters, at[1], sizeof letters - 1);

    *c = *(letter ? &meanings[letter - letters] : &at[1]);
    return 2;
}

enum word_result next_word(struct slice *line, char *to, size_t *len)
{
    char quote = 0;

    while (line->len && is_space(line->data[0]))
        *line = slice_from(*line, 1);
    if (!line->len)
        return WORD_NONE_LEFT;

    for (*len = 0; line->len;) {
        char c = line->data[0];

        if (quote && c == quote) {
            *line = slice_from(*line, 1);
            return !line->len || is_space(line->data[0]) ? WORD_FOUND : WORD_UNBALANCED;
        }
        if (!quote && (c == ' ' || c == '\t' || c == '\r' || c == '\n'))
            break;
        if (!quote && (c == '"' || c == '\'')) {
            quote = c;
            *line = slice_from(*line, 1);
            continue;
        }
        *line = slice_from(*line, decode(*line, quote, &c));
        if (to)
            to[*len] = c;
        ++*len;
    }
    return quote ? WORD_UNBALANCED : WORD_FOUND;
}
