/* memcached's text and meta commands, on the keys that Redis clients use. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/soak/scenes.h"

enum { LINE_SIZE = 256 };

static _Noreturn void lose_input(struct actor *actor)
{
    actor_lose_connection(actor, feof(actor->input) ? 0 : errno);
}

static void read_line(struct actor *actor, char line[static LINE_SIZE])
{
    if (!fgets(line, LINE_SIZE, actor->input) || feof(actor->input) || ferror(actor->input))
        lose_input(actor);
}

static void expect_line(struct actor *actor, const char *expected)
{
    char line[LINE_SIZE];

    read_line(actor, line);
    if (strcmp(line, expected) != 0)
        count_refusal(actor, line);
}

static void store(struct actor *actor, const char *key, bool is_meta)
{
    size_t size = roll(actor, 100) ? pick_size(actor) : MIN_VALUE + roll(actor, MIB);
    char line[LINE_SIZE];

    snprintf(line, sizeof(line), is_meta ? "ms %s %zu T100\r\n" : "set %s 7 0 %zu\r\n", key, size);
    say_raw(actor, line, strlen(line));
    say_raw(actor, new_value(actor, key, new_stamp(actor), size), size);
    say_raw(actor, "\r\n", 2);
    expect_line(actor, is_meta ? "HD\r\n" : "STORED\r\n");
}

static void fetch(struct actor *actor, const char *key, bool is_meta)
{
    char line[LINE_SIZE], hit[LINE_SIZE];

    snprintf(line, sizeof(line), is_meta ? "mg %s v\r\n" : "gets %s\r\n", key);
    say_raw(actor, line, strlen(line));
    read_line(actor, line);
    snprintf(hit, sizeof(hit), "VALUE %s ", key);
    if (strcmp(line, is_meta ? "EN\r\n" : "END\r\n") == 0) {
        actor->misses++;
        return;
    }
    const char *start = is_meta ? "VA" : hit;
    if (strncmp(line, start, strlen(start)) != 0) {
        count_refusal(actor, line);
        return;
    }
    const char *length = strchr(line + strlen(start), ' ');
    size_t size = length ? strtoul(length, NULL, 10) : 0;

    if (size > MAX_VALUE)
        actor_fail(actor, "a value that nobody wrote: %s", line);
    if (fread(actor->value, 1, size, actor->input) != size)
        lose_input(actor);
    check_bytes(actor, key, (struct bytes){actor->value, size});
    expect_line(actor, "\r\n");
    if (!is_meta)
        expect_line(actor, "END\r\n");
}

void play_memcached(struct actor *actor)
{
    char key[NAME_SIZE];

    pick_shared_key(actor, key);
    if (roll(actor, 2))
        store(actor, key, roll(actor, 2));
    fetch(actor, key, roll(actor, 2));
}
