#include "server/replay/trace.h"

#include <ctype.h>
#include <err.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "protocol/slice.h"
#include "server/replay/run.h"
#include "store/util/macros.h"

#define MAX_LINE (STORE_MAX_KEY + 64)
#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define ACCESS_HEADER offsetof(struct access, key)

struct reader {
    FILE *file;
    const char *name;
    uint64_t number;
    char line[MAX_LINE + 1];
};

static _Noreturn void reject(const struct reader *reader, const char *reason)
{
    progress_end();
    errx(EXIT_FAILURE, "%s, line %" PRIu64 ": %s", reader->name, reader->number, reason);
}

/* Returns the line without its line ending, or NULL at the end of the file. */
static const char *read_line(struct reader *reader)
{
    size_t len = 0;
    int byte;

    reader->number++;
    while ((byte = getc_unlocked(reader->file)) != EOF && byte != '\n') {
        if (!byte)
            reject(reader, "a NUL byte; decompress the trace, or convert it from UTF-16");
        if (len == MAX_LINE)
            reject(reader, "too long; a key has at most 64 KiB");
        reader->line[len++] = (char)byte;
    }
    if (ferror(reader->file))
        err(EXIT_FAILURE, "cannot read %s", reader->name);
    if (byte == EOF && !len)
        return NULL;
    reader->line[len - (len && reader->line[len - 1] == '\r')] = '\0';
    if (strchr(reader->line, '\r'))
        reject(reader, "a carriage return within the line; lines must end in LF or CRLF");
    if (reader->number == 1 && !strncmp(reader->line, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
        return reader->line + strlen(BYTE_ORDER_MARK);
    return reader->line;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

/* As in CSV, a doubled quote does not end a field. It is not unescaped, since keys only need to
 * stay distinct. */
static const char *closing_quote(const struct reader *reader, const char *text)
{
    while ((text = strchr(text, '"')) && text[1] == '"')
        text += 2;
    if (!text)
        reject(reader, "a quote is not closed");
    return text;
}

/* Returns the next field, and advances `rest` past the comma or blanks after it. */
static struct slice take_field(const struct reader *reader, const char **rest)
{
    bool quoted = **rest == '"';
    const char *start = *rest + quoted;
    const char *end = quoted ? closing_quote(reader, start) : start + strcspn(start, ", \t");
    const char *next = skip_blanks(end + quoted);

    *rest = skip_blanks(next + (*next == ','));
    return (struct slice){start, (size_t)(end - start)};
}

/* With two columns, a header's size is not a number. With one, a header can be told from a key only
 * by its name. */
static bool is_header(struct slice key, struct slice size)
{
    static const char *const names[] = {"key", "keys", "id", "cache_key", "object", "obj_id"};

    for (size_t i = 0; i < COUNT_OF(names) && !size.len; i++) {
        if (slice_is(key, names[i]))
            return true;
    }
    return size.len && isalpha((unsigned char)size.data[0]);
}

static uint32_t parse_size(const struct reader *reader, struct slice text)
{
    size_t size = 0;

    for (size_t i = 0; i < text.len; i++) {
        if (!isdigit((unsigned char)text.data[i]))
            reject(reader, "the size is not a whole number of bytes");
        size = size * 10 + (size_t)(text.data[i] - '0');
        if (size > STORE_MAX_VALUE)
            reject(reader, "the size is over 512 MiB");
    }
    return (uint32_t)size;
}

static void append(struct trace *trace, struct slice key, uint32_t value_len)
{
    uint32_t header[] = {(uint32_t)key.len, value_len};

    _Static_assert(sizeof header == ACCESS_HEADER, "a record is read back as a struct access");
    if (fwrite_unlocked(header, 1, sizeof header, trace->spool) != sizeof header ||
        fwrite_unlocked(key.data, 1, key.len, trace->spool) != key.len)
        err(EXIT_FAILURE, "cannot write the temporary copy of the trace");
    trace->largest_value = MAX(trace->largest_value, value_len);
    if (++trace->requests % PROGRESS_STEP == 0)
        progress("read %" PRIu64 " requests", trace->requests);
}

static void read_requests(struct trace *trace, struct reader *reader, size_t default_value_len)
{
    uint64_t rows = 0;

    for (const char *rest; (rest = read_line(reader));) {
        if (!*(rest = skip_blanks(rest)))
            continue;

        struct slice key = take_field(reader, &rest), size = take_field(reader, &rest);

        if (!rows++ && is_header(key, size))
            continue;
        if (*rest)
            reject(reader, "more than two fields; expected a key, or a key and a size");
        if (!key.len)
            reject(reader, "the key is empty");
        if (key.len > STORE_MAX_KEY)
            reject(reader, "too long; a key has at most 64 KiB");
        append(trace, key, size.len ? parse_size(reader, size) : (uint32_t)default_value_len);
    }
}

/* Not tmpfile(), which ignores TMPDIR: a trace may be too large for /tmp. */
static FILE *open_spool(void)
{
    const char *wanted = getenv("TMPDIR"), *folder = wanted && *wanted ? wanted : P_tmpdir;
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/plrud-replay-XXXXXX", folder);

    int fd = mkstemp(path);
    FILE *spool = fd >= 0 && unlink(path) == 0 ? fdopen(fd, "w+") : NULL;

    if (!spool)
        err(EXIT_FAILURE, "cannot make a temporary file in %s", folder);
    return spool;
}

struct trace trace_load(const char *path, size_t default_value_len)
{
    bool piped = !strcmp(path, "-");
    struct reader reader = {piped ? stdin : fopen(path, "r"), .name = piped ? "stdin" : path};

    if (!reader.file)
        err(EXIT_FAILURE, "cannot open %s", path);

    struct trace trace = {.spool = open_spool()};

    read_requests(&trace, &reader, default_value_len);
    progress_end();
    if (!trace.requests)
        errx(EXIT_FAILURE, "%s holds no requests", reader.name);
    fclose(reader.file);
    return trace;
}

void trace_close(struct trace *trace)
{
    fclose(trace->spool);
}

void trace_rewind(struct trace *trace)
{
    if (fseek(trace->spool, 0, SEEK_SET))
        err(EXIT_FAILURE, "cannot write the temporary copy of the trace");
}

void trace_next(struct trace *trace, struct access *access)
{
    if (fread(access, 1, ACCESS_HEADER, trace->spool) != ACCESS_HEADER ||
        fread(access->key, 1, access->key_len, trace->spool) != access->key_len)
        err(EXIT_FAILURE, "cannot read the temporary copy of the trace");
}
