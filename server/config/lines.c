#include "server/config/lines.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>

#include "store/util/macros.h"

#define UTF8_BOM "\xef\xbb\xbf"
/* The C library's two modules, its list of modules, and a converter's buffer. */
#define ICONV_BYTES (128 * KIB)

static bool has_loaded_iconv;

/* UTF-32 comes first, since one of its marks starts with one of UTF-16's. */
static const struct encoding {
    struct slice mark;
    const char *name, *error;
} encodings[] = {
    {{"\xff\xfe\0\0", 4}, "UTF-32LE", "not valid UTF-32LE"},
    {{"\0\0\xfe\xff", 4}, "UTF-32BE", "not valid UTF-32BE"},
    {{"\xff\xfe", 2}, "UTF-16LE", "not valid UTF-16LE"},
    {{"\xfe\xff", 2}, "UTF-16BE", "not valid UTF-16BE"},
};

static void read_raw(struct lines *lines)
{
    lines->raw_len +=
        fread(lines->raw + lines->raw_len, 1, sizeof lines->raw - lines->raw_len, lines->file);
    if (ferror(lines->file))
        lines->error = strerror(errno);
}

void lines_open(struct lines *lines, FILE *file, size_t max_len)
{
    *lines = (struct lines){.file = file, .max_len = max_len};
    read_raw(lines);
    for (size_t i = 0; i < COUNT_OF(encodings) && !lines->encoding; i++) {
        struct slice mark = encodings[i].mark;

        if (lines->raw_len >= mark.len && !memcmp(lines->raw, mark.data, mark.len))
            lines->encoding = &encodings[i];
    }
}

void lines_close(struct lines *lines)
{
    free(lines->text);
}

/* Converts `raw` up to a character that is incomplete or invalid. That is an error only once the
 * text before it has been used, so that the line's number is right. The converter has a buffer of
 * 32 KiB, so it is not kept open while an included file is read. */
static void convert(struct lines *lines)
{
    iconv_t converter = iconv_open("UTF-8", lines->encoding->name);
    char *from = lines->raw, *to = lines->block;
    size_t room = sizeof lines->block;

    has_loaded_iconv = true;
    if ((intptr_t)converter == -1) {
        lines->error = "iconv cannot load its module for UTF-16 or UTF-32; save the file as UTF-8";
        return;
    }
    iconv(converter, &from, &lines->raw_len, &to, &room);
    iconv_close(converter);
    memmove(lines->raw, from, lines->raw_len);
    lines->end = (size_t)(to - lines->block);
    if (!lines->end)
        lines->error = lines->encoding->error;
}

static bool refill(struct lines *lines)
{
    lines->at = lines->end = 0;
    read_raw(lines);
    if (lines->encoding && lines->raw_len) {
        convert(lines);
    } else {
        memcpy(lines->block, lines->raw, lines->raw_len);
        lines->end = lines->raw_len;
        lines->raw_len = 0;
    }
    return lines->end;
}

static int next_byte(struct lines *lines)
{
    if (lines->error || (lines->at == lines->end && !refill(lines)))
        return EOF;
    if (!lines->block[lines->at])
        lines->error = "a NUL byte: the file is not text, or is UTF-16 or UTF-32 without a byte "
                       "order mark; save it as UTF-8";
    return (unsigned char)lines->block[lines->at++];
}

static bool grow(struct lines *lines)
{
    size_t capacity = MIN(2 * lines->capacity + LINES_BLOCK, lines->max_len);
    char *text = realloc(lines->text, capacity);

    if (!text) {
        lines->error = "out of memory";
        return false;
    }
    lines->text = text;
    lines->capacity = capacity;
    return true;
}

static bool append(struct lines *lines, char c)
{
    lines->is_cut = lines->len == lines->max_len;
    if (lines->is_cut || (lines->len == lines->capacity && !grow(lines)))
        return false;
    lines->text[lines->len++] = c;

    /* Drop a byte order mark at the start of any line, since files may have been concatenated. */
    if (lines->len == strlen(UTF8_BOM) && !memcmp(lines->text, UTF8_BOM, lines->len))
        lines->len = 0;
    return true;
}

static bool ends_line(struct lines *lines, int c)
{
    lines->after_cr = c == '\r';
    return c == EOF || c == '\n' || c == '\r';
}

bool lines_next(struct lines *lines)
{
    /* The rest of a cut line is skipped only now, since in a pipe it may never end. */
    while (lines->is_cut)
        lines->is_cut = !ends_line(lines, next_byte(lines));
    if (lines->error || (!lines->text && !grow(lines)))
        return false;
    lines->len = 0;
    lines->number++;

    int c = next_byte(lines);

    if (c == '\n' && lines->after_cr)
        c = next_byte(lines);
    while (!ends_line(lines, c) && append(lines, (char)c))
        c = next_byte(lines);
    return !lines->error && (c != EOF || lines->len);
}

size_t lines_iconv_bytes(void)
{
    return has_loaded_iconv ? ICONV_BYTES : 0;
}
