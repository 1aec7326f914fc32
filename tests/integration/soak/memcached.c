/* memcached's text and meta commands, on the keys that Redis clients use. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/soak/soak_workloads.h"

enum { LINE_SIZE = 256 };

static _Noreturn void lose_input(struct soak_client *client)
{
    soak_client_lose_connection(client, feof(client->input) ? 0 : errno);
}

static void read_line(struct soak_client *client, char line[static LINE_SIZE])
{
    if (!fgets(line, LINE_SIZE, client->input) || feof(client->input) || ferror(client->input))
        lose_input(client);
}

static void expect_line(struct soak_client *client, const char *expected)
{
    char line[LINE_SIZE];

    read_line(client, line);
    if (strcmp(line, expected) != 0)
        count_refusal(client, line);
}

static void store(struct soak_client *client, const char *key, bool is_meta)
{
    size_t size = pick_below(client, 100) ? pick_size(client) : MIN_VALUE + pick_below(client, MIB);
    char line[LINE_SIZE];

    snprintf(line, sizeof(line), is_meta ? "ms %s %zu T100\r\n" : "set %s 7 0 %zu\r\n", key, size);
    send_raw(client, line, strlen(line));
    send_raw(client, new_value(client, key, new_stamp(client), size), size);
    send_raw(client, "\r\n", 2);
    expect_line(client, is_meta ? "HD\r\n" : "STORED\r\n");
}

static void fetch(struct soak_client *client, const char *key, bool is_meta)
{
    char line[LINE_SIZE], hit[LINE_SIZE];

    snprintf(line, sizeof(line), is_meta ? "mg %s v\r\n" : "gets %s\r\n", key);
    send_raw(client, line, strlen(line));
    read_line(client, line);
    snprintf(hit, sizeof(hit), "VALUE %s ", key);
    if (strcmp(line, is_meta ? "EN\r\n" : "END\r\n") == 0) {
        client->misses++;
        return;
    }
    const char *start = is_meta ? "VA" : hit;
    if (strncmp(line, start, strlen(start)) != 0) {
        count_refusal(client, line);
        return;
    }
    const char *length = strchr(line + strlen(start), ' ');
    size_t size = length ? strtoul(length, NULL, 10) : 0;

    if (size > MAX_VALUE)
        soak_client_fail(client, "a value that nobody wrote: %s", line);
    if (fread(client->value, 1, size, client->input) != size)
        lose_input(client);
    check_bytes(client, key, (struct bytes){client->value, size});
    expect_line(client, "\r\n");
    if (!is_meta)
        expect_line(client, "END\r\n");
}

void step_memcached(struct soak_client *client)
{
    char key[NAME_SIZE];

    pick_shared_key(client, key);
    if (pick_below(client, 2))
        store(client, key, pick_below(client, 2));
    fetch(client, key, pick_below(client, 2));
}
