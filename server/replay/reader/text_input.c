#include "server/replay/reader/text_input.h"

#include <errno.h>
#include <stdlib.h>

#include "store/util/macros.h"

#define MAX_LINE (256 * MIB) /* a line of MONITOR holds whole values */
#define MAX_DECODED (2 * INPUT_CHUNK)
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* What a file starts with. A '?' stands for any byte but NUL. */
struct signature {
    const char *bytes;
    size_t len;
    const char *meaning;
};

static const struct signature encodings[] = {
    {"\xff\xfe\0\0", 4, "UTF-32LE"}, {"\0\0\xfe\xff", 4, "UTF-32BE"}, {"\xff\xfe", 2, "UTF-16LE"},
    {"\xfe\xff", 2, "UTF-16BE"},     {"?\0?\0", 4, "UTF-16LE"},       {"\0?\0?", 4, "UTF-16BE"},
};

static const struct signature archives[] = {
    {"\x1f\x8b", 2, "compressed; pipe it through gzip -dc"},
    {"\x28\xb5\x2f\xfd", 4, "compressed; pipe it through zstd -dc"},
    {"\3757zXZ", 5, "compressed; pipe it through xz -dc"},
    {"BZh?1AY&SY", 10, "compressed; pipe it through bzip2 -dc"},
    {"PK\3\4", 4, "a zip file or a workbook; unpack it, or save the sheet as CSV"},
};

static const char *identify(const struct text_input *input, const struct signature *signatures,
                            size_t count)
{
    for (const struct signature *known = signatures; known < signatures + count; known++) {
        size_t at = 0;

        while (at < MIN(known->len, input->raw_len) &&
               (known->bytes[at] == '?' ? input->raw[at] != 0 : input->raw[at] == known->bytes[at]))
            at++;
        if (at == known->len)
            return known->meaning;
    }
    return NULL;
}

static bool read_raw(struct text_input *input)
{
    input->raw_len +=
        fread(input->raw + input->raw_len, 1, INPUT_CHUNK - input->raw_len, input->file);
    return !ferror(input->file) || fail(input->err, "cannot read it: %s", strerror(errno));
}

/* Drops the lines before the current one, and makes room for one more chunk. */
static bool make_room(struct text_input *input)
{
    if (input->start) {
        memmove(input->text, input->text + input->start, input->len - input->start);
        input->len -= input->start;
        input->next -= input->start;
        input->start = 0;
    }
    if (input->len > MAX_LINE)
        return fail(input->err, "too long; a line has at most 256 MiB");
    if (input->len + MAX_DECODED <= input->capacity)
        return true;

    size_t capacity = 2 * input->len + MAX_DECODED;
    char *text = realloc(input->text, capacity);

    if (!text)
        return fail(input->err, "out of memory");
    input->text = text;
    input->capacity = capacity;
    return true;
}

/* Moves `raw` to `text`, up to a character that is incomplete or invalid. */
static void decode(struct text_input *input)
{
    char *from = input->raw, *to = input->text + input->len;
    size_t room = MAX_DECODED;

    if (input->encoding) {
        iconv(input->decoder, &from, &input->raw_len, &to, &room);
        memmove(input->raw, from, input->raw_len);
    } else {
        to = mempcpy(to, from, input->raw_len);
        input->raw_len = 0;
    }
    input->len = (size_t)(to - input->text);
}

/* Adds to `text`, or sets `is_at_end`. Invalid input is reported only once the text before it has
 * been used, so that the line's number is right. */
static bool refill(struct text_input *input)
{
    if (!read_raw(input) || !make_room(input))
        return false;

    size_t before = input->len;

    input->is_at_end = !input->raw_len;
    decode(input);
    return input->is_at_end || input->len > before ||
           fail(input->err, "not valid %s", input->encoding);
}

bool text_input_open(struct text_input *input, FILE *file, struct error_text *err)
{
    *input = (struct text_input){.file = file, .err = err};
    if (!read_raw(input))
        return false;

    const char *archive = identify(input, archives, COUNT_OF(archives));
    const char *encoding = identify(input, encodings, COUNT_OF(encodings));

    if (archive)
        return fail(err, "it is %s", archive);
    if (encoding && (intptr_t)(input->decoder = iconv_open("UTF-8", encoding)) == -1)
        return fail(err, "cannot convert it from %s: %s", encoding, strerror(errno));
    input->encoding = encoding;
    return refill(input);
}

void text_input_close(struct text_input *input)
{
    if (input->encoding)
        iconv_close(input->decoder);
    free(input->text);
}

/* The offset of the first CR, LF or NUL from `at`, or the length of the text. */
static size_t find_end(const struct text_input *input, size_t at)
{
    while (at < input->len && input->text[at] != '\n' && input->text[at] != '\r' && input->text[at])
        at++;
    return at;
}

static size_t after_ending(const struct text_input *input, size_t end)
{
    return MIN(end + 1 + (end + 1 < input->len && !memcmp(input->text + end, "\r\n", 2)),
               input->len);
}

/* Any line may start with a byte-order mark, since files are joined with cat. */
static struct slice line_at(const struct text_input *input, size_t start, size_t end)
{
    struct slice line = {input->text + start, end - start};

    return slice_starts_with(line, BYTE_ORDER_MARK) ? slice_from(line, strlen(BYTE_ORDER_MARK))
                                                    : line;
}

size_t text_input_peek(const struct text_input *input, struct slice *lines, size_t max)
{
    size_t count = 0;

    for (size_t start = input->next; start < input->len && count < max;) {
        size_t end = find_end(input, start);

        lines[count++] = line_at(input, start, end);
        if (end < input->len && !input->text[end])
            break;
        start = after_ending(input, end);
    }
    return count;
}

bool text_input_extend(struct text_input *input, struct slice *line)
{
    size_t len = 0, end;

    input->lines_read++;
    /* A CR that ends the text may be the first half of a CRLF. */
    while ((end = find_end(input, input->next + len)) + 1 >= input->len && !input->is_at_end &&
           (end == input->len || input->text[end] == '\r')) {
        len = end - input->next;
        if ((input->has_failed = !refill(input)))
            return false;
    }
    if (end < input->len && !input->text[end]) {
        input->has_failed = true;
        return fail(input->err, "a NUL byte; a trace must be text");
    }
    if (input->next == input->len)
        return false;
    *line = line_at(input, input->start, end);
    input->next = after_ending(input, end);
    return true;
}

bool text_input_next(struct text_input *input, struct slice *line)
{
    input->start = input->next;
    input->line_number = input->lines_read + 1;
    return text_input_extend(input, line);
}
