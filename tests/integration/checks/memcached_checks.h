/* Helpers for the memcached replies that are lists of lines: statistics and dumps. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/harness.h"

/* Returns the lines before the next END, for the caller to free. */
static inline char *read_until_end(struct wire *wire)
{
    static char *lines; /* GCC 12 takes a local one for a dangling pointer */
    size_t size;
    FILE *out = open_memstream(&lines, &size);

    for (const char *line; strcmp(line = wire_line(wire), "END\r\n") != 0;)
        fputs(line, out);
    fclose(out);
    return lines;
}

static inline long long stat_number(const char *stats, const char *name)
{
    char start[64];

    snprintf(start, sizeof(start), "STAT %s ", name);
    assert_contains(stats, start);
    return atoll(strstr(stats, start) + strlen(start));
}

static inline char *ask_until_end(struct wire *wire, const char *request)
{
    wire_say(wire, request);
    return read_until_end(wire);
}
