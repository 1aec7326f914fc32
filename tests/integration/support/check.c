#include "tests/integration/support/check.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

int64_t monotonic_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

const char *environment(const char *name, const char *fallback)
{
    const char *value = getenv(name);

    return value && *value ? value : fallback;
}

void skip_for_peer_version(const char *peer, const char *wanted, const char *found)
{
    if (strcmp(environment("PLRUD_TEST_REQUIRE_PEERS", "0"), "1") == 0)
        fail_test("this test needs %s %s but found %s, and PLRUD_TEST_REQUIRE_PEERS is set", peer,
                  wanted, found);
    printf("Skipped: this test needs %s %s but found %s\n", peer, wanted, found);
    skip();
}

const char *printable(const void *bytes, size_t size)
{
    enum { SHOWN = 400, RESULTS = 4 };
    static char results[RESULTS][SHOWN * sizeof("\\xff")];
    static unsigned turn;
    char *result = results[turn++ % RESULTS];
    char *out = result;

    for (size_t i = 0; i < size && i < SHOWN; i++) {
        unsigned char byte = ((const unsigned char *)bytes)[i];

        if (byte == '\r' || byte == '\n')
            out += sprintf(out, "\\%c", byte == '\r' ? 'r' : 'n');
        else
            out += sprintf(out, isprint(byte) ? "%c" : "\\x%02x", byte);
    }
    *out = '\0';
    if (size > SHOWN)
        sprintf(out, "... (%zu bytes)", size);
    return result;
}

int count_occurrences(const char *text, const char *part)
{
    int count = 0;

    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

char *read_whole_file(const char *path)
{
    FILE *file = fopen(path, "re");
    char *text;
    char chunk[4 * KIB];
    size_t size, got;

    if (!file)
        fail_test("cannot open %s", path);
    FILE *copy = open_memstream(&text, &size);
    while ((got = fread(chunk, 1, sizeof(chunk), file)) > 0)
        fwrite(chunk, 1, got, copy);
    fclose(copy);
    fclose(file);
    return text;
}

void fail_test_at(const char *file, int line, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vfprintf(stderr, format, args);
    va_end(args);
    fputc('\n', stderr);
    _fail(file, line);
    abort();
}

void assert_contains_at(const char *file, int line, const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_test_at(file, line, "\"%s\" is missing from:\n%s", part, text);
}

void pause_or_give_up_at(const char *file, int line, int64_t since, const char *condition)
{
    int64_t waited = monotonic_ms() - since;

    if (waited > (int64_t)TEST_TIMEOUT_SECONDS * 1000)
        fail_test_at(file, line, "gave up waiting until %s", condition);
    /* Most waits are for a process to start or end, which takes a few milliseconds. */
    usleep(waited < 10 ? 300 : 2000);
}
