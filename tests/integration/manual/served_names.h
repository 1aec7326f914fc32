/* Helpers for asking a server which names it serves. */
#pragma once

#include <string.h>

#include "tests/integration/support/harness.h"

/* The forecast's ratios appear only once it has samples. */
static inline void feed_the_forecast(struct client *client)
{
    fill_keys(client, "key:", 0, 1000, 8000);
    for (int i = 0; i < 10000; i++)
        enqueue(client, "GETRANGE key:%d 0 0", i % 1000);
    for (int i = 0; i < 10000; i++)
        next_reply(client);
}

/* The whole response. Valid until the next call. */
static inline const char *fetch_page(const struct server *web, const char *path)
{
    static char page[32 * KIB];
    struct wire *wire = wire_connect(web);

    snprintf(page, sizeof page, "GET %s HTTP/1.0\r\n\r\n", path);
    wire_say(wire, page);
    page[fread(page, 1, sizeof page - 1, wire->input)] = '\0';
    return page;
}

/* The first line of the answer, which is empty if the server hangs up. */
static inline const char *memcached_answer(const struct server *listener, const char *request)
{
    static char line[KIB];
    struct wire *wire = wire_connect(listener);

    wire_say(wire, request);
    wire_finish(wire);
    if (!fgets(line, sizeof line, wire->input))
        *line = '\0';
    wire_close(wire);
    return line;
}

/* With the wrong number of arguments, a command gets the error of an unknown one. */
static inline bool memcached_knows(const struct server *listener, const char *name)
{
    char request[128];

    for (int args = 0; args <= 5; args++) {
        snprintf(request, sizeof request, "%s%.*s\r\nx\r\n", name, 2 * args, " 1 1 1 1 1");
        if (strcmp(memcached_answer(listener, request), "ERROR\r\n") != 0)
            return true;
    }
    return false;
}

/* A subcommand's name has the form "config|get". */
static inline bool has_command(struct client *client, const char *name, size_t len)
{
    return ask(client, "COMMAND INFO %b", name, len)->element[0]->type == REDIS_REPLY_ARRAY;
}
