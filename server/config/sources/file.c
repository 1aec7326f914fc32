#include "server/config/sources/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdalign.h>
#include <stdio.h>
#include <unistd.h>

#include "protocol/glob.h"
#include "server/config/sources/directive.h"
#include "store/bits.h"

/* These bound the stack and the time that a reload takes. */
#define MAX_DEPTH 5
#define MAX_FILES 64

struct file_reader {
    struct config_builder *builder;
    unsigned depth, files;
    bool is_located; /* the cause has its file and line */
    struct error_text *err;
};

static bool read_file(struct file_reader *reader, const char *path);

/* Replaces `name` with the next that matches, in order, or with "". Unlike glob() and readdir(),
 * it allocates nothing. Its large frame must stay out of the recursion below. */
OUT_OF_LINE static void next_match(int folder, struct slice pattern, char name[static NAME_MAX + 1])
{
    alignas(struct dirent64) char block[1024];
    char next[NAME_MAX + 1] = "";
    struct glob glob;

    _Static_assert(MAX_CONFIG_TEXT <= MAX_GLOB, "any path compiles");
    glob_compile(&glob, pattern);
    lseek(folder, 0, SEEK_SET);
    for (ssize_t got; (got = getdents64(folder, block, sizeof block)) > 0;) {
        for (ssize_t at = 0; at < got; at += ((struct dirent64 *)(void *)&block[at])->d_reclen) {
            const char *found = &block[at] + offsetof(struct dirent64, d_name);

            if (*found != '.' && strcmp(found, name) > 0 && (!*next || strcmp(found, next) < 0) &&
                glob_matches(&glob, slice_of(found)))
                snprintf(next, sizeof next, "%.*s", NAME_MAX, found);
        }
    }
    memcpy(name, next, sizeof next);
}

/* NOLINTBEGIN(misc-no-recursion): no deeper than MAX_DEPTH */

/* As in Redis, a pattern need not match anything. Only the last part of a path may be one. */
static bool include(struct file_reader *reader, struct slice wanted)
{
    char path[MAX_CONFIG_TEXT + NAME_MAX + 1];

    if (!wanted.len || wanted.len >= MAX_CONFIG_TEXT)
        return fail(reader->err, "include needs a path of at most %d bytes", MAX_CONFIG_TEXT - 1);
    snprintf(path, sizeof path, "%.*s", (int)wanted.len, wanted.data);

    char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;

    if (!strpbrk(name, "*?["))
        return read_file(reader, path);
    *name = '\0';

    struct slice pattern = slice_from(wanted, (size_t)(name - path));
    int folder = open(slash ? path : ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder < 0)
        return fail(reader->err, "cannot list %s: %s", path, strerror(errno));
    do
        next_match(folder, pattern, name);
    while (*name && read_file(reader, path));
    close(folder);
    return !*name;
}

static bool read_line(struct file_reader *reader, struct lines *lines)
{
    struct directive directive;

    if (!directive_parse(&directive, lines, reader->err))
        return false;
    if (slice_is(directive.name, "include"))
        return include(reader, directive.value);
    return !directive.name.len || config_builder_set(reader->builder, directive.name,
                                                     directive.value, directive.words, reader->err);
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
    if (!lines_open(&lines, path, err))
        return false;
    reader->depth++;
    while (good && lines_next(&lines))
        good = read_line(reader, &lines);
    reader->depth--;
    lines_close(&lines);
    if (good && !lines.error)
        return true;

    /* The file at fault is named, and not those that include it. */
    if (!reader->is_located)
        fail(err, "%s:%u: %s", path, lines.number, good ? lines.error : err->text);
    reader->is_located = true;
    return false;
}

/* NOLINTEND(misc-no-recursion) */

bool file_read(struct config_builder *builder, const char *path, struct error_text *err)
{
    return read_file(&(struct file_reader){.builder = builder, .err = err}, path);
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

    if (!lines_open(&lines, config->requirepass_file, err))
        return fail(err, "requirepass-file: %s", err->text);

    const char *error = take_password(&lines, config->requirepass);

    lines_close(&lines);
    return !error || fail(err, "requirepass-file: %s: %s", config->requirepass_file, error);
}
