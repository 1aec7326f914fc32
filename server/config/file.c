/* Reads configuration files, the password file and the file of users.
 *
 * The syntax is that of redis.conf. Common mistakes that have only one possible meaning, such as
 * "name = value", are accepted too. A line that Redis accepts means what it does to Redis. A
 * line that starts with a dash holds memcached's flags, as in Debian's memcached.conf. */
#include <argz.h>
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
    if (!is_utf8(word))
        return fail(err, "the value is not UTF-8; save the file as UTF-8, or write \"\\xHH\"");
    return true;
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

/* To Redis, the '#' in "requirepass #word" is part of the password, and one among a user's
 * rules starts a password's hash. */
static bool is_at_comment(struct slice rest, bool is_at_password)
{
    return starts_with_word(rest, "#") || starts_with_word(rest, ";") ||
           (slice_starts_with(rest, "#") && !is_at_password);
}

/* An error never quotes the line, which may hold a password. */
bool words_split(struct words *words, struct slice name, struct slice line, struct error_text *err)
{
    bool takes_password = is_secret(option_find(name));

    if (line.len > MAX_LINE_BYTES)
        return fail(err, "the argument is longer than %d bytes", MAX_LINE_BYTES);
    while ((line = slice_trimmed(line)).len &&
           !is_at_comment(line, (takes_password && !words->count) || slice_is(name, "user"))) {
        char *word = words->text + words->len;
        const char *start = line.data;
        size_t len;

        words->has_long_flag |= slice_starts_with(line, "--");
        if (next_word(&line, word, &len) != WORD_FOUND)
            return fail(err, "unbalanced quotes: a closing quote must end its word");
        if (!is_unambiguous((struct slice){start, (size_t)(line.data - start)}, err))
            return false;
        if (memchr(word, '\0', len))
            return fail(err, "the value holds a NUL byte");
        words->len += len + 1;
        words->count++;
    }
    words->comment = line;
    return true;
}

void words_add(struct words *words, const char *word)
{
    size_t room = sizeof words->text - words->len;

    words->len += MIN((size_t)snprintf(words->text + words->len, room, "%s", word) + 1, room);
    words->count++;
}

struct slice words_join(struct words *words)
{
    argz_stringify(words->text, words->len, ' ');
    return slice_of(words->text);
}

static bool apply_line(struct config_builder *builder, struct lines *lines, struct error_text *err)
{
    struct slice line = normalize_line(lines);
    struct words words = {0};

    builder->is_rewritten |= slice_is(line, REWRITE_SIGNATURE);
    if (slice_starts_with(line, "#") || slice_starts_with(line, ";"))
        return true;
    if (lines->is_cut)
        return fail(err, "the line is longer than %d bytes", MAX_LINE_BYTES);
    if (!line.len)
        return true;
    if (*line.data == '-') {
        builder->memcached.replaces_memcached = true;
        return memcached_line_apply(builder, line, err);
    }

    struct slice name = take_name(&line);

    if (!name.len)
        return fail(err, "the line must start with the name of an option");
    if (!words_split(&words, name, line, err))
        return false;
    if (is_access_directive(name))
        return config_builder_pass_on(builder, name, (struct slice){words.text, words.len},
                                      words.count, err);
    return config_builder_set(builder, name, words_join(&words), words.count, err);
}

/* Nobody could see why such a password is refused. Patterns may hold any bytes, as keys do. */
static bool is_garbled_password(struct slice rule)
{
    return *rule.data == '>' &&
           (!is_utf8(rule) || memmem(rule.data, rule.len, NO_BREAK_SPACE, strlen(NO_BREAK_SPACE)));
}

/* As in Redis, aclfile has no quoting. */
static bool apply_user_line(struct config_builder *builder, struct lines *lines,
                            struct error_text *err)
{
    struct slice line = slice_trimmed((struct slice){lines->text, lines->len});
    struct slice name = slice_take_token(&line, " \t");

    if (!name.len || *name.data == '#')
        return true;
    if (!slice_is(name, "user") || memchr(lines->text, '\0', lines->len))
        return fail(err, "the line should start with user keyword followed by the username");
    line = slice_trimmed(line);
    for (struct slice rest = line, word; (word = slice_take_token(&rest, " \t")).len;) {
        if (word.data != line.data && slice_is(word, "#")) {
            line = slice_trimmed((struct slice){line.data, (size_t)(word.data - line.data)});
            break;
        }
        if (word.data != line.data && is_garbled_password(word))
            return fail(err, "a password has a no-break space or is not UTF-8; retype it, or give "
                             "its SHA-256 as #hash");
    }
    for (size_t i = 0; i < lines->len; i++) {
        if (isblank((unsigned char)lines->text[i]))
            lines->text[i] = '\0';
    }
    return config_builder_pass_on(builder, name, line, line.len != 0, err);
}

/* Opening must not block, since SIGHUP reads files while serving. */
static bool open_file(struct lines *lines, const char *path, size_t max_line,
                      struct error_text *err)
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
            lines_open(lines, file, max_line);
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

static bool read_lines(struct config_builder *builder, const char *path, bool has_users,
                       struct error_text *err)
{
    struct lines lines = {0};

    if (builder->depth == MAX_DEPTH)
        return fail(err, "files are nested more than %d deep; does one include itself?", MAX_DEPTH);
    if (++builder->files > MAX_FILES)
        return fail(err, "there are more than %d files", MAX_FILES);
    if (!open_file(&lines, path, has_users ? MAX_FILE_BYTES : MAX_LINE_BYTES, err))
        return false;
    builder->depth++;
    while ((builder->reports_all || !*builder->error.text) && lines_next(&lines)) {
        if (!(has_users ? apply_user_line : apply_line)(builder, &lines, err))
            config_builder_refuse(builder, "%s:%" PRIu64 ": %s", path, lines.number, err->text);
    }
    builder->depth--;
    if (lines.error)
        config_builder_refuse(builder, "%s:%" PRIu64 ": %s", path, lines.number, lines.error);
    close_file(&lines);
    return true;
}

bool file_read(struct config_builder *builder, const char *path, struct error_text *err)
{
    return read_lines(builder, path, false, err);
}

static struct file_line classify_line(struct lines *lines, struct words *words)
{
    struct file_line line = {.number = lines->number, .text = {lines->text, lines->len}};

    if (slice_starts_with(slice_trimmed(line.text), "#"))
        return line;

    struct slice rest = normalize_line(lines), name = take_name(&rest);

    words_split(words, name, rest, &(struct error_text){0});
    line.comment = words->comment;
    line.option = redis_directive_option(name);
    line.user = slice_of(slice_is(name, "user") ? words->text : "");
    line.may_set_any = slice_is(name, "include") || slice_starts_with(name, "-");
    return line;
}

bool file_each_line(const char *path, void (*visit)(void *context, const struct file_line *line),
                    void *context, struct error_text *err)
{
    struct lines lines = {0};

    if (!open_file(&lines, path, MAX_FILE_BYTES, err))
        return false;
    while (lines_next(&lines)) {
        struct words words = {0};
        struct file_line line = classify_line(&lines, &words);

        visit(context, &line);
    }
    close_file(&lines);
    return !lines.error || fail(err, "cannot read %s: %s", path, lines.error);
}

bool file_read_users(struct config_builder *builder, struct error_text *err)
{
    if (builder->config->users_hash)
        return fail(err, "give aclfile or user lines, not both");
    return read_lines(builder, builder->config->aclfile, true, err) ||
           fail(err, "aclfile: %s", err->text);
}

/* As in Redis, a pattern need not match any file. */
bool file_include(struct config_builder *builder, struct slice wanted, struct error_text *err)
{
    char path[MAX_CONFIG_TEXT];
    glob_t matches = {0};

    if (!wanted.len || wanted.len >= sizeof path)
        return fail(err, "include needs a path of at most %d bytes", MAX_CONFIG_TEXT - 1);
    snprintf(path, sizeof path, "%.*s", (int)wanted.len, wanted.data);
    if (!strpbrk(path, "*?[") || access(path, F_OK) == 0)
        return file_read(builder, path, err);

    int result = glob(path, GLOB_ERR, NULL, &matches);
    bool ok = result == 0 || result == GLOB_NOMATCH;

    if (!ok)
        fail(err, "cannot list %s: %s", path, strerror(errno));
    for (size_t i = 0; ok && i < matches.gl_pathc; i++)
        ok = file_read(builder, matches.gl_pathv[i], err);
    globfree(&matches);
    return ok;
}

static const char *take_password(struct lines *lines, char password[static MAX_CONFIG_TEXT])
{
    if (!lines_next(lines) || !lines->len)
        return lines->error ? lines->error : "the first line is empty";
    if (lines->len >= MAX_CONFIG_TEXT)
        return "the password is longer than 255 bytes";
    snprintf(password, MAX_CONFIG_TEXT, "%.*s", (int)lines->len, lines->text);
    while (lines_next(lines)) {
        if (slice_trimmed((struct slice){lines->text, lines->len}).len)
            return "the file has more than one line";
    }
    return lines->error;
}

bool file_read_password(struct config *config, struct error_text *err)
{
    struct lines lines;

    if (!open_file(&lines, config->requirepass_file, MAX_LINE_BYTES, err))
        return fail(err, "requirepass-file: %s", err->text);

    const char *error = take_password(&lines, config->requirepass);

    close_file(&lines);
    if (error)
        return fail(err, "requirepass-file: %s: %s", config->requirepass_file, error);
    return true;
}
