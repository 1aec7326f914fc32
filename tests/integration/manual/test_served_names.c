/* The manual must list exactly the metrics, memcached commands and meta flags that the server
 * has. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/harness.h"

#define NAME_BYTES "abcdefghijklmnopqrstuvwxyz0123456789_"

/* From `start` in the page up to `end`. Valid until the next call. */
static const char *excerpt(const char *path, const char *start, const char *end)
{
    static char text[8 * KIB];
    char *page = read_whole_file(path);
    const char *from = strstr(page, start), *to = from ? strstr(from, end) : NULL;

    if (!to)
        fail_test("%s lacks '%s'", path, start);
    snprintf(text, sizeof text, "%.*s", (int)(to - from), from);
    free(page);
    return text;
}

/* Copies the name that follows the next `mark`, and moves past it. */
static bool next_name(const char **text, const char *mark, char name[static 64])
{
    const char *at = strstr(*text, mark);

    if (!at)
        return false;
    at += strlen(mark);
    *text = at + strspn(at, NAME_BYTES);
    snprintf(name, 64, "%.*s", (int)(*text - at), at);
    return true;
}

static void assert_named(const char *text, const char *mark, const char *wanted)
{
    for (char name[64]; next_name(&text, mark, name);) {
        if (!strcmp(name, wanted))
            return;
    }
    fail_test("the manual and the server differ on %s", wanted);
}

/* The forecast's ratios appear only once it has samples. */
static void make_traffic(struct client *client)
{
    fill_keys(client, "key:", 0, 1000, 8000);
    for (int i = 0; i < 10000; i++)
        enqueue(client, "GETRANGE key:%d 0 0", i % 1000);
    for (int i = 0; i < 10000; i++)
        next_reply(client);
}

static const char *scrape(const struct server *web)
{
    static char page[16 * KIB];
    struct wire *wire = wire_connect(web);

    wire_say(wire, "GET /metrics HTTP/1.0\r\n\r\n");
    page[fread(page, 1, sizeof page - 1, wire->input)] = '\0';
    return page;
}

TEST(every_metric_has_a_row_that_names_its_fields_in_info)
{
    struct server web = {.port = server_spare_port()};
    struct client *client =
        client_connect(server_start("--maxmemory 16mb --metrics-port %d", web.port));

    make_traffic(client);

    const char *table = excerpt("docs/monitoring.md", "| series |", "\n\n");
    const char *page = scrape(&web), *info = ask(client, "INFO")->str;
    char name[64];

    for (const char *at = page; next_name(&at, "# TYPE plrud_", name);)
        assert_named(table, "\n| `", name);
    for (const char *at = table; next_name(&at, "\n| `", name);) {
        const char *cell = strchr(at, '|'), *end = strchr(cell + 1, '|');

        assert_named(page, "# TYPE plrud_", name);
        while (next_name(&cell, " `", name) && cell < end)
            assert_named(info, "\n", name);
    }
}

/* The first line of the answer, which is empty if the server hangs up. */
static const char *answer(const struct server *listener, const char *request)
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
static bool is_known(const struct server *listener, const char *name)
{
    char request[128];

    for (int args = 0; args <= 5; args++) {
        snprintf(request, sizeof request, "%s%.*s\r\nx\r\n", name, 2 * args, " 1 1 1 1 1");
        if (strcmp(answer(listener, request), "ERROR\r\n") != 0)
            return true;
    }
    return false;
}

TEST(every_memcached_command_in_the_manual_is_served)
{
    struct server listener = {.port = server_spare_port()};
    const char *rows[][2] = {{"| Text |", ", and `noreply`"}, {"| Meta |", ", with the flags"}};
    char name[64];

    server_start("--memcached-port %d", listener.port);
    assert_false(is_known(&listener, "me"));
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (const char *at = excerpt("docs/memcached.md", rows[i][0], rows[i][1]);
             next_name(&at, " `", name);) {
            if (!is_known(&listener, name))
                fail_test("the server does not know '%s'", name);
        }
    }
}

TEST(the_manual_has_every_meta_flag_and_no_other)
{
    struct server listener = {.port = server_spare_port()};
    const char *flags = strchr(excerpt("docs/memcached.md", "with the flags `", "` |"), '`');
    char request[32];

    server_start("--memcached-port %d", listener.port);
    for (int letter = 'A'; letter <= 'z'; letter++) {
        snprintf(request, sizeof request, "mg key %c\r\n", letter);

        bool is_served = !strstr(answer(&listener, request), "invalid flag");

        if (isalpha(letter) && is_served != (strchr(flags, letter) != NULL))
            fail_test("the manual and the server differ on the flag %c", letter);
    }
}
