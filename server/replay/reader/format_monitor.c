/* The output of `redis-cli monitor`, from Redis, Valkey or plrud:
 *
 *     OK
 *     1700000000.123456 [0 127.0.0.1:50000] "SET" "key" "value"
 */
#include <inttypes.h>
#include <stdlib.h>

#include "protocol/number.h"
#include "protocol/words.h"
#include "server/commands/families.h"
#include "server/dispatch/registry.h"
#include "server/replay/reader/command_events.h"
#include "server/replay/reader/trace_format.h"
#include "store/util/macros.h"

#define USEC_DIGITS 6
#define CUT_LINE (16 * KIB - 1) /* the least length of a line that plrud has cut */

struct monitor_line {
    msec_t time;
    int64_t db;
    struct slice words;
};

struct monitor {
    struct trace_reader *reader;
    struct registry registry;
    struct monitor_line line;
    uint64_t cut_lines, left_out;
    struct shown first_left_out;

    /* The line's decoded arguments, and their bytes. */
    struct slice *argv;
    char *bytes;
    size_t max_argc, max_bytes;
    char key[STORE_MAX_KEY + 1 + MAX_INT_TEXT];
};

/* Takes the text before `mark`, and the mark. */
static bool take_before(struct slice *text, const char *mark, struct slice *before)
{
    const char *found = memmem(text->data, text->len, mark, strlen(mark));

    if (!found)
        return false;
    *before = (struct slice){text->data, (size_t)(found - text->data)};
    *text = slice_from(*text, before->len + strlen(mark));
    return true;
}

static bool parse_line(struct slice text, struct monitor_line *line)
{
    struct slice seconds, fraction, db, client;
    int64_t whole, usec;

    text = slice_trimmed(text);
    text = slice_from(text, slice_starts_with(text, "+")); /* as it comes from a socket */
    if (!take_before(&text, ".", &seconds) || !cell_number(seconds, 0, &whole) ||
        !take_before(&text, " [", &fraction) || fraction.len != USEC_DIGITS ||
        !cell_number(fraction, 0, &usec) || !take_before(&text, " ", &db) ||
        !cell_number(db, 0, &line->db) || !take_before(&text, "] \"", &client))
        return false;
    line->time = whole * 1000 + usec / 1000;
    line->words = (struct slice){text.data - 1, text.len + 1};
    return true;
}

/* What redis-cli prints when it starts and stops. */
static bool is_cli_message(struct slice line)
{
    line = slice_trimmed(line);
    return !line.len || slice_is(line, "OK") || slice_is(line, "+OK") || slice_is(line, "^C") ||
           slice_starts_with(line, "Error: ");
}

/* Replaces `*buffer` if it holds fewer than `wanted` items. Its contents are not kept. */
static bool ensure_capacity(void **buffer, size_t *count, size_t wanted, size_t item_size)
{
    if (wanted <= *count)
        return true;
    free(*buffer);
    *buffer = calloc(wanted, item_size);
    *count = *buffer ? wanted : 0;
    return *buffer;
}

static bool split_arguments(struct monitor *monitor, struct request *request)
{
    struct slice words = monitor->line.words;
    enum word_result result;
    size_t argc = 0, len;

    while ((result = next_word(&words, NULL, &len)) == WORD_FOUND)
        argc++;
    if (result == WORD_UNBALANCED)
        return fail(monitor->reader->err, "a quote is not closed; was the line cut short?");
    words = monitor->line.words;
    if (!ensure_capacity((void **)&monitor->argv, &monitor->max_argc, argc,
                         sizeof *monitor->argv) ||
        !ensure_capacity((void **)&monitor->bytes, &monitor->max_bytes, words.len, 1))
        return fail(monitor->reader->err, "out of memory");
    *request = (struct request){.argv = monitor->argv};
    for (char *to = monitor->bytes; next_word(&words, to, &len) == WORD_FOUND; to += len)
        monitor->argv[request->argc++] = (struct slice){to, len};
    return true;
}

/* All databases are replayed in one, so a key of any but the first gets its number as a suffix. */
static bool emit_in_db(void *context, struct event *event)
{
    struct monitor *monitor = context;

    if (monitor->line.db && event->key.len <= STORE_MAX_KEY) {
        char *end = mempcpy(monitor->key, event->key.data, event->key.len);

        *end++ = '\0';
        end += format_int(end, monitor->line.db);
        event->key = (struct slice){monitor->key, (size_t)(end - monitor->key)};
    }
    return reader_emit(monitor->reader, event);
}

static bool read_command(struct monitor *monitor)
{
    struct request request = {0};

    if (!split_arguments(monitor, &request))
        return false;
    request_resolve(&request, &monitor->registry);

    bool has_keys = request.first_key < request.keys_end;

    if (request.refusal != ACCEPTED || (request.command->flags & WRITES && !has_keys)) {
        if (!monitor->left_out++)
            monitor->first_left_out = show(request.argv[0]);
        return true;
    }
    /* The commands that a script runs have lines of their own. */
    if (!has_keys || request.command->flags & RUNS_SCRIPT ||
        !(request.command->flags & (READS | WRITES)))
        return true;
    return command_events(&request, monitor->line.time, emit_in_db, monitor);
}

static bool read_lines(struct monitor *monitor)
{
    struct trace_reader *reader = monitor->reader;

    for (struct slice text; reader_next_line(reader, &text);) {
        if (is_cli_message(text))
            continue;
        if (!parse_line(text, &monitor->line))
            return fail(reader->err, "not a line of MONITOR's output: '%s'", show(text).text);
        if (!read_command(monitor))
            return false;
        monitor->cut_lines += text.len >= CUT_LINE && !memcmp(text.data + text.len - 4, "...\"", 4);
    }
    if (monitor->cut_lines)
        reader_notice(reader,
                      "lines that the server cut, whose values count as smaller than they "
                      "were: %" PRIu64,
                      monitor->cut_lines);
    if (monitor->left_out)
        reader_notice(reader, "commands that cannot be replayed, such as '%s', left out: %" PRIu64,
                      monitor->first_left_out.text, monitor->left_out);
    return true;
}

static bool monitor_matches(struct trace_reader *reader, struct slice line)
{
    (void)reader;
    return parse_line(line, &(struct monitor_line){0});
}

static bool monitor_read(struct trace_reader *reader, size_t first)
{
    struct monitor monitor = {.reader = reader};

    while (first && is_cli_message(reader->head[first - 1]))
        first--;
    registry_init(&monitor.registry, all_families);

    reader_skip_to(reader, first, first);

    bool is_read = read_lines(&monitor);

    free(monitor.argv);
    free(monitor.bytes);
    return is_read;
}

const struct trace_format monitor_format = {monitor_matches, monitor_read};
