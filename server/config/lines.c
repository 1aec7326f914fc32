#include "server/config/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/stat.h>
#include <unistd.h>

#include "protocol/slice.h"

#define END (-1)
#define UTF8_BOM "\xef\xbb\xbf"
#define TOO_LARGE "the file is larger than 1mb"

static bool refill(struct lines *lines)
{
    ssize_t got = read(lines->fd, lines->block, sizeof lines->block);

    lines->at = 0;
    lines->end = got > 0 ? (size_t)got : 0;
    lines->total += lines->end;
    if (got < 0)
        lines->error = strerror(errno);
    else if (lines->total > MAX_FILE_BYTES)
        lines->error = TOO_LARGE;
    return lines->end && !lines->error;
}

/* A file starts with a byte-order mark or an ASCII character. In either case its first bytes show
 * whether it is UTF-16 or UTF-32, and in which byte order. */
static void detect_encoding(struct lines *lines)
{
    const unsigned char *first = lines->block;

    lines->is_big_endian = !first[0] || (first[0] == 0xfe && first[1] == 0xff);
    if (lines->end >= 4 && ((!first[0] && !first[1]) || (!first[2] && !first[3])))
        lines->unit_bytes = 4;
    else if (lines->end >= 2 &&
             (lines->is_big_endian || !first[1] || (first[0] == 0xff && first[1] == 0xfe)))
        lines->unit_bytes = 2;
}

bool lines_open(struct lines *lines, const char *path, struct error_text *err)
{
    struct stat status;

    *lines = (struct lines){
        .fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY),
        .unit_bytes = 1,
    };
    if (lines->fd < 0)
        return fail(err, "cannot read %s: %s", path, strerror(errno));
    if (fstat(lines->fd, &status) != 0 || !S_ISREG(status.st_mode))
        lines->error = "it is not a regular file"; /* a pipe would seem empty on SIGHUP */
    else if (status.st_size > MAX_FILE_BYTES)
        lines->error = TOO_LARGE;
    else if (refill(lines))
        detect_encoding(lines);
    if (!lines->error)
        return true;
    lines_close(lines);
    return fail(err, "cannot read %s: %s", path, lines->error);
}

void lines_close(struct lines *lines)
{
    close(lines->fd);
}

static int64_t next_unit(struct lines *lines)
{
    int64_t unit = 0;

    for (unsigned i = 0; i < lines->unit_bytes; i++) {
        if (lines->at == lines->end && !refill(lines)) {
            if (i)
                lines->error = "the file ends in the middle of a character";
            return END;
        }

        int64_t byte = lines->block[lines->at++];

        unit = lines->is_big_endian ? unit << 8 | byte : unit | byte << 8 * i;
    }
    return unit;
}

static int64_t next_character(struct lines *lines)
{
    int64_t high = next_unit(lines);

    if (high == 0)
        lines->error = "the file is not text: it holds a NUL byte";
    if (high < 0xd800 || (high > 0xdfff && high <= 0x10ffff))
        return high;

    int64_t low = next_unit(lines);

    if (high > 0xdbff || low < 0xdc00 || low > 0xdfff)
        lines->error = "the file is not valid Unicode";
    return 0x10000 + (high - 0xd800) * 0x400 + (low - 0xdc00);
}

static void append(struct lines *lines, int64_t c)
{
    static const unsigned char leads[] = {0, 0xc0, 0xe0, 0xf0};
    int more = lines->unit_bytes == 1 ? 0 : (c >= 0x80) + (c >= 0x800) + (c >= 0x10000);

    lines->is_cut |= lines->len + (size_t)more >= sizeof lines->text;
    if (lines->is_cut)
        return;
    lines->text[lines->len++] = (char)(leads[more] | c >> 6 * more);
    while (more--)
        lines->text[lines->len++] = (char)(0x80 | (c >> 6 * more & 0x3f));

    /* Drop a byte-order mark at the start of any line, since files may have been concatenated. */
    if (slice_equals((struct slice){lines->text, lines->len}, slice_of(UTF8_BOM)))
        lines->len = 0;
}

bool lines_next(struct lines *lines)
{
    int64_t c = next_character(lines);

    lines->len = 0;
    lines->is_cut = false;
    lines->number++;
    if (c == '\n' && lines->after_cr)
        c = next_character(lines);
    for (; c != END && c != '\n' && c != '\r' && !lines->error; c = next_character(lines))
        append(lines, c);
    lines->after_cr = c == '\r';
    return !lines->error && (c != END || lines->len);
}
