/* The output of `redis-cli monitor`, from Redis, Valkey or plrud:
 *
 *     OK
 *     1700000000.123456 [0 127.0.0.1:50000] "SET" "key" "value"
 */
#include <inttypes.h>
#include <stdlib.h>

#include "protocol/words.h"
#include "server/commands/families.h"
#include "server/dispatch/registry.h"
#include "server/replay/reader/command_events.h"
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
    uint64_t left_out;
    struct excerpt first_left_out;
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

static bool read_command(struct monitor *monitor, const struct monitor_line *line,
                         struct request request)
{
    request_resolve(&request, &monitor->registry);

    bool has_keys = request.first_key < request.keys_end;

    if (request.refusal != ACCEPTED || (request.command->flags & WRITES && !has_keys)) {
        if (!monitor->left_out++)
            monitor->first_left_out = excerpt_of(request.argv[0]);
        return true;
    }
    /* The commands that a script runs have lines of their own. */
    if (!has_keys || request.command->flags & RUNS_SCRIPT ||
        !(request.command->flags & (READS | WRITES)))
        return true;
    return command_events(monitor->reader, &request, line->time, line->db);
}

static bool read_line(struct monitor *monitor, struct slice text)
{
    struct error_text *err = monitor->reader->err;
    struct monitor_line line;
    enum word_result result;
    size_t argc = 0, len;

    if (!parse_line(text, &line))
        return fail(err, "not a line of MONITOR's output: '%s'", excerpt_of(text).text);
    for (struct slice rest = line.words; (result = next_word(&rest, NULL, &len)) == WORD_FOUND;)
        argc++;
    if (result == WORD_UNBALANCED)
        return fail(err, "a quote is not closed; was the line cut short?");

    /* The decoded bytes follow the arguments. */
    struct slice *argv = malloc(argc * sizeof *argv + line.words.len), *arg = argv;

    if (!argv)
        return fail(err, "out of memory");
    for (char *to = (char *)(argv + argc); next_word(&line.words, to, &len) == WORD_FOUND;
         to += len)
        *arg++ = (struct slice){to, len};

    bool is_read = read_command(monitor, &line, (struct request){.argc = argc, .argv = argv});

    free(argv);
    return is_read;
}

bool monitor_matches(struct slice line)
{
    return parse_line(line, &(struct monitor_line){0});
}

bool monitor_read(struct trace_reader *reader, size_t first)
{
    struct monitor monitor = {.reader = reader};
    uint64_t cut_lines = 0;

    while (first && is_cli_message(reader->head[first - 1]))
        first--;
    registry_init(&monitor.registry, all_families);
    reader_skip_to(reader, first, first);
    for (struct slice text; reader_next_line(reader, &text);) {
        if (!is_cli_message(text) && !read_line(&monitor, text))
            return false;
        cut_lines += text.len >= CUT_LINE && !memcmp(text.data + text.len - 4, "...\"", 4);
    }
    if (cut_lines)
        reader_notice(reader,
                      "lines that the server cut, whose values count as smaller than they "
                      "were: %" PRIu64,
                      cut_lines);
    if (monitor.left_out)
        reader_notice(reader, "commands that cannot be replayed, such as '%s', left out: %" PRIu64,
                      monitor.first_left_out.text, monitor.left_out);
    return true;
}
