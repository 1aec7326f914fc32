#include "tests/bench/load/encoding.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "store/util/bits.h"
#include "tests/bench/load/die.h"

/* Placeholders in the text of a pattern. */
#define KEY "key:############"
#define VALUE "@"

static void expand_value(struct pattern *pattern, const char *text, size_t value_bytes)
{
    char *value = pattern->bytes + pattern->value_at;

    if (value_bytes < KEY_DIGITS)
        die("values need at least %d bytes", KEY_DIGITS);
    pattern->value_bytes = value_bytes;
    memset(value, *VALUE, value_bytes);
    strcpy(value + value_bytes, text + pattern->value_at + strlen(VALUE));
}

static size_t offset_of(const char *text, const char *mark)
{
    const char *found = strstr(text, mark);
    return found ? (size_t)(found - text) : 0;
}

__attribute__((format(printf, 2, 3))) static struct pattern compile(size_t value_bytes,
                                                                    const char *format, ...)
{
    char text[160];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    struct pattern pattern = {
        .bytes = strcpy(zeroed_or_die(1, sizeof text + value_bytes), text),
        .key_at = offset_of(text, "#"),
        .value_at = offset_of(text, VALUE),
    };
    if (pattern.value_at)
        expand_value(&pattern, text, value_bytes);
    pattern.length = strlen(pattern.bytes);
    return pattern;
}

struct wire wire_resp(struct wire_format format)
{
    size_t size = format.value_bytes;
    char expiry[64] = "";

    if (format.deadline)
        snprintf(expiry, sizeof expiry, "$4\r\nEXAT\r\n$10\r\n%010" PRIu64 "\r\n", format.deadline);
    struct wire wire = {
        .get = compile(0, "%s$16\r\n" KEY "\r\n", format.multi_get ? "" : "*2\r\n$3\r\nGET\r\n"),
        .set = compile(size, "*%d\r\n$3\r\nSET\r\n$16\r\n" KEY "\r\n$%zu\r\n" VALUE "\r\n%s",
                       format.deadline ? 5 : 3, size, expiry),
        .hit = compile(size, "$%zu\r\n" VALUE "\r\n", size),
        .miss = compile(0, "$-1\r\n"),
        .stored = compile(0, "+OK\r\n"),
        .refusal = "-OOM",
    };
    if (format.multi_get) {
        wire.opening = compile(0, "*%" PRIu64 "\r\n$4\r\nMGET\r\n", format.multi_get + 1);
        wire.reply_opening = compile(0, "*%" PRIu64 "\r\n", format.multi_get);
    }
    return wire;
}

struct wire wire_memcached(struct wire_format format)
{
    size_t size = format.value_bytes;
    struct wire wire = {
        .set =
            compile(size, "set " KEY " 0 %" PRIu64 " %zu\r\n" VALUE "\r\n", format.deadline, size),
        .miss = compile(0, "%s\r\n", format.classic_get ? "END" : "EN"),
        .stored = compile(0, "STORED\r\n"),
        .refusal = "SERVER_ERROR out of memory",
    };

    if (!format.multi_get && format.classic_get) {
        wire.get = compile(0, "get " KEY "\r\n");
        wire.hit = compile(size, "VALUE " KEY " 0 %zu\r\n" VALUE "\r\nEND\r\n", size);
        return wire;
    }
    if (!format.multi_get) {
        wire.get = compile(0, "mg " KEY " v\r\n");
        wire.hit = compile(size, "VA %zu\r\n" VALUE "\r\n", size);
        return wire;
    }
    /* `get` omits missing keys from its reply, so every key must be present. */
    wire.opening = compile(0, "get");
    wire.get = compile(0, " " KEY);
    wire.closing = compile(0, "\r\n");
    wire.hit = compile(size, "VALUE " KEY " 0 %zu\r\n" VALUE "\r\n", size);
    wire.reply_closing = compile(0, "END\r\n");
    return wire;
}

void wire_give_value(struct wire *wire, const char *bytes, size_t length)
{
    memcpy(wire->set.bytes + wire->set.value_at, bytes, length);
    memcpy(wire->hit.bytes + wire->hit.value_at, bytes, length);
    wire->set.given_bytes = wire->hit.given_bytes = length;
}

void key_to_digits(uint64_t key, char digits[KEY_DIGITS])
{
    for (int i = KEY_DIGITS; i--; key /= 10)
        digits[i] = (char)('0' + key % 10);
}

static void write_noise(const char digits[KEY_DIGITS], char *value, size_t size)
{
    uint32_t high;
    uint64_t state, word;

    /* Digits differ only in their low four bits, so each key has a seed of its own. */
    memcpy(&high, digits, sizeof high);
    memcpy(&state, digits + sizeof high, sizeof state);
    state ^= (uint64_t)high << 4;
    for (size_t at = 0; at + sizeof word < size; at += sizeof word) {
        word = next_random(&state);
        memcpy(value + at, &word, sizeof word);
    }
    word = next_random(&state);
    memcpy(value + size - sizeof word, &word, sizeof word);
}

static void fill_gaps(const struct pattern *pattern, const char digits[KEY_DIGITS], char *bytes)
{
    if (pattern->key_at)
        memcpy(bytes + pattern->key_at, digits, KEY_DIGITS);
    if (pattern->value_at)
        write_noise(digits, bytes + pattern->value_at + pattern->given_bytes,
                    pattern->value_bytes - pattern->given_bytes);
}

char *pattern_write(const struct pattern *pattern, const char digits[KEY_DIGITS], char *to)
{
    if (!pattern->length)
        return to;
    memcpy(to, pattern->bytes, pattern->length);
    fill_gaps(pattern, digits, to);
    return to + pattern->length;
}

bool pattern_matches(struct pattern *pattern, const char digits[KEY_DIGITS], const char *bytes)
{
    fill_gaps(pattern, digits, pattern->bytes);
    return !memcmp(bytes, pattern->bytes, pattern->length);
}
