/* The input is a trace for plrud-replay, after one byte that chooses the options. Its events must
 * be within the store's limits, and be the same when the trace is in UTF-16. */
#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "server/replay/reader/row.h"
#include "server/replay/reader/trace_reader.h"
#include "tests/fuzz/support/fuzz.h"

static const struct table_hints choices[] = {
    {0},
    {.separator = ';'},
    {.separator = COMMA_OR_BLANKS},
    {.key_column = "2"},
    {.key_column = "who", .size_column = "1"},
};

struct reading {
    bool is_read;
    uint64_t digest;
};

static void on_event(void *context, const struct event *event)
{
    struct reading *reading = context;
    int64_t numbers[] = {event->operation, event->size, event->time, event->deadline};

    INVARIANT(event->key.len <= STORE_MAX_KEY);
    INVARIANT(event->size >= UNKNOWN_SIZE && event->size <= (int64_t)STORE_MAX_VALUE);
    INVARIANT(event->time >= 0 && event->deadline >= SAME_DEADLINE);
    reading->digest = XXH64(numbers, sizeof numbers, reading->digest);
    reading->digest = XXH64(event->key.data, event->key.len, reading->digest);
}

static void check_message(void *context, const char *text)
{
    (void)context;
    INVARIANT(*text);
    for (; *text; text++)
        INVARIANT(!iscntrl((unsigned char)*text));
}

static struct reading read_text(struct slice text, const struct table_hints *hints)
{
    FILE *file = fmemopen((void *)text.data, text.len, "r");
    struct reading reading = {0};
    struct trace_sink sink = {on_event, check_message, &reading};
    struct error_text err = {""};
    uint64_t line;

    INVARIANT(file);
    reading.is_read = trace_read(file, hints, sink, &err, &line);
    if (!reading.is_read)
        check_message(NULL, err.text);
    fclose(file);
    return reading;
}

/* Empty unless the text is ASCII, and its UTF-16 fits in 64 KiB. */
static struct slice as_utf16(struct slice text)
{
    static char wide[1 << 16] = "\xff\xfe";
    size_t len = 2;

    for (size_t at = 0; at < text.len; at++, len += 2) {
        if (len == sizeof wide || !text.data[at] || !isascii(text.data[at]))
            return slice_of("");
        wide[len] = text.data[at];
    }
    return (struct slice){wide, len};
}

void fuzz(struct slice input)
{
    if (input.len < 2)
        return;

    const struct table_hints *hints = &choices[(uint8_t)(input.data[0] - '0') % COUNT_OF(choices)];
    struct slice text = stretch(slice_from(input, 1)), wide = as_utf16(text);
    struct reading plain = read_text(text, hints);

    if (plain.is_read && wide.len) {
        struct reading decoded = read_text(wide, hints);

        INVARIANT(decoded.is_read && decoded.digest == plain.digest);
    }
}
