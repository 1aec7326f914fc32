/* Reads configuration files, and the password file.
 *
 * The syntax is that of redis.conf. Common mistakes that have only one possible meaning, such as
 * "name = value", are accepted too. A line that Redis accepts means what it does to Redis. A
 * line that starts with a dash holds memcached's flags, as in Debian's memcached.conf. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "protocol/words.h"
#include "server/config/builder.h"
#include "server/config/lines.h"
#include "server/config/options.h"
#include "store/util/macros.h"

/* These bound the stack and the time that a reload takes. */
#define MAX_DEPTH 5
#define MAX_FILES 64
#define MAX_FILE_BYTES (1 << 20)

/* One parsed line. */
struct directive {
    struct slice flags; /* the whole line, if it holds memcached's flags */
    struct slice name;  /* empty for flags, a blank line or a comment */
    struct slice value; /* the words, unquoted and joined by single spaces */
    size_t words;
    char buffer[MAX_LINE_BYTES];
};

#define NO_BREAK_SPACE "\xc2\xa0"

static bool starts_with_word(struct slice text, const char *word)
{
    return slice_starts_with(text, word) &&
           (text.len == strlen(word) || isspace((unsigned char)text.data[strlen(word)]));
}

/* Trims the line, and replaces the no-break spaces that text pasted from a web page often has. From
 * the first quote on they are kept, since they may be part of the value. */
static struct slice normalize_line(struct lines *lines)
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
    int continuations = 0;

    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.data[i];

        if (((c & 0xc0) == 0x80) != (continuations > 0))
            return false;
        continuations = continuations ? continuations - 1 : (c >= 0xc0) + (c >= 0xe0) + (c >= 0xf0);
    }
    return !continuations;
}

static bool is_unambiguous(struct slice word, struct error_text *err)
{
    if (slice_starts_with(word, "\u201c") || slice_starts_with(word, "\u2018") ||
        slice_starts_with(word, "\u201e"))
        return fail(err, "the value is in curly quotes; use straight ones");
    return is_utf8(word) ||
           fail(err, "the value is not UTF-8; save the file as UTF-8, or write \"\\xHH\"");
}

/* Removes the name from the line and returns it. A '=' or ':' before the value is removed too. */
static struct slice take_name(struct slice *line)
{
    struct slice name = {line->data, 0};

    while (name.len < line->len && !strchr(" \t=:", name.data[name.len]))
        name.len++;
    *line = slice_from(*line, name.len);

    bool has_separator = slice_starts_with(*line, "=") || slice_starts_with(*line, ":");

    *line = slice_trimmed(*line);
    if (has_separator || starts_with_word(*line, "=") || starts_with_word(*line, ":") ||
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
            directive->buffer[directive->value.len++] = ' ';
        if (next_word(&rest, directive->buffer + directive->value.len, &len) != WORD_FOUND)
            return fail(err, UNBALANCED_QUOTES);
        if (!is_unambiguous((struct slice){start, (size_t)(rest.data - start)}, err))
            return false;
        directive->value.len += len;
    }
    return true;
}

/* The parsed name points into `lines`. An error never quotes the line, which may hold a
 * password. */
static bool directive_parse(struct directive *directive, struct lines *lines,
                            struct error_text *err)
{
    struct slice line = normalize_line(lines);

    directive->flags = directive->name = directive->value = (struct slice){directive->buffer, 0};
    directive->words = 0;
    if (slice_starts_with(line, "#") || slice_starts_with(line, ";"))
        return true;
    if (lines->is_cut)
        return fail(err, "the line is longer than %d bytes", MAX_LINE_BYTES);
    if (!line.len || *line.data == '-') {
        directive->flags = line;
        return take_value(directive, line, err); /* only to check its words */
    }
    directive->name = take_name(&line);
    if (!directive->name.len)
        return fail(err, "the line must start with the name of an option");
    return take_value(directive, line, err);
}

struct file_reader {
    struct config_builder *builder;
    unsigned depth, files;
    bool has_location; /* `err` already names a file and a line */
    struct error_text *err;
};

/* Opening must not block, since SIGHUP reads files while serving. */
static bool open_file(struct lines *lines, const char *path, struct error_text *err)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    struct stat status;
    const char *error;

    if (fd < 0)
        return fail(err, "cannot read %s: %s", path, strerror(errno));
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) {
        error = "it is not a regular file"; /* a pipe would seem empty on SIGHUP */
    } else if (status.st_size > MAX_FILE_BYTES) {
        error = "the file is larger than 1mb";
    } else {
        FILE *file = fdopen(fd, "r");

        if (file) {
            lines_open(lines, file, MAX_LINE_BYTES);
            return true;
        }
        error = strerror(errno);
    }
    close(fd);
    return fail(err, "cannot read %s: %s", path, error);
}

static void close_file(struct lines *lines)
{
    fclose(lines->file);
    lines_close(lines);
}

static bool read_file(struct file_reader *reader, const char *path);

/* NOLINTBEGIN(misc-no-recursion): no deeper than MAX_DEPTH */

/* As in Redis, a pattern need not match any file. */
static bool include(struct file_reader *reader, struct slice wanted)
{
    char path[MAX_CONFIG_TEXT];
    glob_t matches = {0};

    if (!wanted.len || wanted.len >= sizeof path)
        return fail(reader->err, "include needs a path of at most %d bytes", MAX_CONFIG_TEXT - 1);
    snprintf(path, sizeof path, "%.*s", (int)wanted.len, wanted.data);
    if (!strpbrk(path, "*?[") || access(path, F_OK) == 0)
        return read_file(reader, path);

    int result = glob(path, GLOB_ERR, NULL, &matches);
    bool good = result == 0 || result == GLOB_NOMATCH ||
                fail(reader->err, "cannot list %s: %s", path, strerror(errno));

    for (size_t i = 0; good && i < matches.gl_pathc; i++)
        good = read_file(reader, matches.gl_pathv[i]);
    globfree(&matches);
    return good;
}

static bool read_line(struct file_reader *reader, struct lines *lines)
{
    struct directive directive;

    if (!directive_parse(&directive, lines, reader->err))
        return false;
    if (directive.flags.len) {
        reader->builder->memcached.replaces_memcached = true;
        return memcached_line_apply(reader->builder, directive.flags, reader->err);
    }
    if (slice_is(directive.name, "include"))
        return include(reader, directive.value);
    return !directive.name.len || config_builder_set(reader->builder, directive.name,
                                                     directive.value, directive.words, reader->err);
}

/* Adds the line's location to its error, and returns true if the reading continues. The error names
 * only the innermost file, not the files that include it. */
static bool continue_after_error(struct file_reader *reader, const char *path, uint64_t number)
{
    if (!reader->has_location) {
        fail(reader->err, "%s:%" PRIu64 ": %s", path, number, reader->err->text);
        reader->has_location = !config_builder_continue(reader->builder, reader->err);
    }
    return !reader->has_location;
}

static bool read_file(struct file_reader *reader, const char *path)
{
    struct error_text *err = reader->err;
    struct lines lines;
    bool good = true;

    if (reader->depth == MAX_DEPTH)
        return fail(err, "files are nested more than %d deep; does one include itself?", MAX_DEPTH);
    if (++reader->files > MAX_FILES)
        return fail(err, "there are more than %d files", MAX_FILES);
    if (!open_file(&lines, path, err))
        return false;
    reader->depth++;
    while (good && lines_next(&lines))
        good = read_line(reader, &lines) || continue_after_error(reader, path, lines.number);
    reader->depth--;
    close_file(&lines);
    if (!good || !lines.error)
        return good;
    fail(err, "%s", lines.error);
    return continue_after_error(reader, path, lines.number);
}

/* NOLINTEND(misc-no-recursion) */

bool file_read(struct config_builder *builder, const char *path, struct error_text *err)
{
    return read_file(&(struct file_reader){.builder = builder, .err = err}, path);
}

bool file_include(struct config_builder *builder, struct slice path, struct error_text *err)
{
    return include(&(struct file_reader){.builder = builder, .err = err}, path);
}

static const char *take_password(struct lines *lines, char password[static MAX_CONFIG_TEXT])
{
    if (!lines_next(lines) || !lines->len)
        return lines->error ? lines->error : "the first line is empty";
    if (lines->len >= MAX_CONFIG_TEXT)
        return "the password is longer than 255 bytes";
    snprintf(password, MAX_CONFIG_TEXT, "%.*s", (int)lines->len, lines->text);
    while (lines_next(lines)) {
        if (lines->len)
            return "the file has more than one line";
    }
    return lines->error;
}

bool file_read_password(struct config *config, struct error_text *err)
{
    struct lines lines;

    if (!open_file(&lines, config->requirepass_file, err))
        return fail(err, "requirepass-file: %s", err->text);

    const char *error = take_password(&lines, config->requirepass);

    close_file(&lines);
    return !error || fail(err, "requirepass-file: %s: %s", config->requirepass_file, error);
}
