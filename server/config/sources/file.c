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
#define DEPTH_MAX 5
#define FILES_MAX 64

struct reader {
    struct draft *draft;
    unsigned depth, files;
    bool is_located; /* the cause has its file and line */
    struct cause *cause;
};

static bool read_file(struct reader *reader, const char *path);

/* Replaces `name` with the next that matches, in order, or with "". Unlike glob() and readdir(),
 * it allocates nothing. Its large frame must stay out of the recursion below. */
OUT_OF_LINE static void next_match(int folder, struct slice pattern, char name[static NAME_MAX + 1])
{
    alignas(struct dirent64) char block[1024];
    char next[NAME_MAX + 1] = "";
    struct glob glob;

    _Static_assert(CONFIG_TEXT_MAX <= GLOB_MAX, "any path compiles");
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

/* NOLINTBEGIN(misc-no-recursion): no deeper than DEPTH_MAX */

/* As in Redis, a pattern need not match anything. Only the last part of a path may be one. */
static bool include(struct reader *reader, struct slice wanted)
{
    char path[CONFIG_TEXT_MAX + NAME_MAX + 1];

    if (!wanted.len || wanted.len >= CONFIG_TEXT_MAX)
        return fail(reader->cause, "include needs a path of at most %d bytes", CONFIG_TEXT_MAX - 1);
    snprintf(path, sizeof path, "%.*s", (int)wanted.len, wanted.data);

    char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;

    if (!strpbrk(name, "*?["))
        return read_file(reader, path);
    *name = '\0';

    struct slice pattern = slice_from(wanted, (size_t)(name - path));
    int folder = open(slash ? path : ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder < 0)
        return fail(reader->cause, "cannot list %s: %s", path, strerror(errno));
    do
        next_match(folder, pattern, name);
    while (*name && read_file(reader, path));
    close(folder);
    return !*name;
}

static bool read_line(struct reader *reader, struct lines *lines)
{
    struct directive directive;

    if (!directive_parse(&directive, lines, reader->cause))
        return false;
    if (slice_is(directive.name, "include"))
        return include(reader, directive.value);
    return !directive.name.len || draft_set(reader->draft, directive.name, directive.value,
                                            directive.words, reader->cause);
}

static bool read_file(struct reader *reader, const char *path)
{
    struct cause *cause = reader->cause;
    struct lines lines;
    bool good = true;

    if (reader->depth == DEPTH_MAX)
        return fail(cause, "files are nested more than %d deep; does one include itself?",
                    DEPTH_MAX);
    if (++reader->files > FILES_MAX)
        return fail(cause, "there are more than %d files", FILES_MAX);
    if (!lines_open(&lines, path, cause))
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
        fail(cause, "%s:%u: %s", path, lines.number, good ? lines.error : cause->text);
    reader->is_located = true;
    return false;
}

/* NOLINTEND(misc-no-recursion) */

bool file_read(struct draft *draft, const char *path, struct cause *cause)
{
    return read_file(&(struct reader){.draft = draft, .cause = cause}, path);
}

static const char *take_password(struct lines *lines, char password[static CONFIG_TEXT_MAX])
{
    if (!lines_next(lines) || !lines->len)
        return lines->error ? lines->error : "the first line is empty";
    if (lines->len >= CONFIG_TEXT_MAX)
        return "the password is longer than 255 bytes";
    snprintf(password, CONFIG_TEXT_MAX, "%.*s", (int)lines->len, lines->text);
    while (lines_next(lines)) {
        if (lines->len)
            return "the file has more than one line";
    }
    return lines->error;
}

bool file_read_password(struct config *config, struct cause *cause)
{
    struct lines lines;

    if (!lines_open(&lines, config->requirepass_file, cause))
        return fail(cause, "requirepass-file: %s", cause->text);

    const char *error = take_password(&lines, config->requirepass);

    lines_close(&lines);
    return !error || fail(cause, "requirepass-file: %s: %s", config->requirepass_file, error);
}
