/* Sends the same seeded commands to plrud and to a real memcached, and compares the replies. plrud
 * is nearly full, so it compresses the longer values. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "tests/integration/checks/compression_checks.h"
#include "tests/integration/checks/memcached_checks.h"
#include "tests/integration/compare_memcached/endpoint.h"
#include "tests/integration/support/daemon.h"

#define MEMCACHED_VERSION "1.6.18"

enum { COMMANDS_PER_RUN = 3000, COMMANDS_PER_TOPIC = 1000, COMMANDS_COUNTED = 1000 };
enum { HISTORY_SHOWN = 6, DIFFERENCES_SHOWN = 20, TOMORROW = 100000 };

struct comparison {
    const struct dialect *dialect;
    struct endpoint plrud, memcached;
    struct grammar grammar;
    int differences;

    size_t asked; /* commands since both servers were last flushed */
    char history[HISTORY_SHOWN][MAX_COMMAND];
};

static bool replies_agree(const struct dialect *dialect, const char *ours, const char *theirs)
{
    const char *error = dialect->desync.error;
    size_t size = strlen(ours);

    if (strncmp(ours, theirs, size) != 0)
        return false;
    return theirs[size] == '\0' || (error && strstr(ours, error) &&
                                    strcmp(theirs + size, dialect->desync.peer_suffix) == 0);
}

static void report(const struct comparison *comparison, const char *command, const char *ours,
                   const char *theirs)
{
    size_t asked = comparison->asked;

    for (size_t i = asked > HISTORY_SHOWN ? asked - HISTORY_SHOWN : 0; i < asked; i++)
        fprintf(stderr, "after     %s\n", comparison->history[i % HISTORY_SHOWN]);
    fprintf(stderr, "command   %s\nplrud     %s\nmemcached %s\n\n", command, ours, theirs);
}

/* Flushes both servers after a difference, so that it does not cause further ones. */
static void reset_both(struct comparison *comparison)
{
    struct endpoint *endpoints[] = {&comparison->plrud, &comparison->memcached};

    for (size_t i = 0; i < COUNT_OF(endpoints); i++) {
        free(endpoint_ask(endpoints[i], comparison->dialect, comparison->dialect->flush));
        memset(endpoints[i]->cas, 0, sizeof(endpoints[i]->cas));
    }
    comparison->asked = 0;
}

static void ask_both(struct comparison *comparison, const char *template)
{
    char command[MAX_COMMAND];

    grammar_expand(&comparison->grammar, template, command);
    char *theirs = endpoint_ask(&comparison->memcached, comparison->dialect, command);
    char *ours = endpoint_ask(&comparison->plrud, comparison->dialect, command);

    if (replies_agree(comparison->dialect, ours, theirs)) {
        memcpy(comparison->history[comparison->asked++ % HISTORY_SHOWN], command, MAX_COMMAND);
    } else {
        if (comparison->differences++ < DIFFERENCES_SHOWN)
            report(comparison, command, ours, theirs);
        reset_both(comparison);
    }
    free(ours);
    free(theirs);
}

static const char *random_template(struct comparison *comparison)
{
    const char *const *commands = comparison->dialect->commands;
    size_t choices = 0;

    while (commands[choices])
        choices++;
    return commands[random_below(&comparison->grammar.random, choices)];
}

static void reset_stats(const struct endpoint *endpoint)
{
    struct wire *wire = wire_connect(&endpoint->address);

    wire_say(wire, "stats reset\r\n");
    wire_expect(wire, "RESET\r\n");
}

/* Malformed requests are left out, since memcached counts some of them. */
static void compare_counters(struct comparison *comparison)
{
    static const char *const names[] = {
        "cmd_get",     "cmd_set",       "cmd_flush",  "cmd_touch",   "get_hits",    "get_misses",
        "delete_hits", "delete_misses", "incr_hits",  "incr_misses", "decr_hits",   "decr_misses",
        "cas_hits",    "cas_misses",    "cas_badval", "touch_hits",  "touch_misses"};
    const char *excepted = comparison->dialect->differing_counter;

    reset_stats(&comparison->plrud);
    reset_stats(&comparison->memcached);
    for (int i = 0; i < COMMANDS_COUNTED; i++) {
        const char *template = random_template(comparison);

        if (!strstr(template, "{bad"))
            ask_both(comparison, template);
    }

    char *ours = ask_until_end(wire_connect(&comparison->plrud.address), "stats\r\n");
    char *theirs = ask_until_end(wire_connect(&comparison->memcached.address), "stats\r\n");

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        long long our = stat_number(ours, names[i]), their = stat_number(theirs, names[i]);

        if (our != their && !(excepted && strcmp(names[i], excepted) == 0)) {
            fprintf(stderr, "%s is %lld, and %lld in memcached\n", names[i], our, their);
            comparison->differences++;
        }
    }
    free(ours);
    free(theirs);
}

/* The meta commands have changed from one release to the next. */
static void start_memcached_or_skip(struct server *memcached)
{
    const char *program = environment("MEMCACHED", "build/peers/memcached");
    struct outcome outcome = run_shell("'%s' -V", program);
    char version[32];

    if (outcome.status != 0 || sscanf(outcome.output, "memcached %31s", version) != 1)
        fail_test("cannot get the version of %s: %s", program, outcome.output);
    if (strcmp(version, MEMCACHED_VERSION) != 0)
        skip_for_peer_version("memcached", MEMCACHED_VERSION, version);
    /* A background thread that happens to hold an item changes how it is incremented. */
    daemon_start(
        memcached,
        "'%s' -l 127.0.0.1 -p %d -U 0 -t 1 -u $(id -un) -o no_lru_maintainer,no_lru_crawler",
        program, memcached->port);
}

static void compare(const struct dialect *dialect)
{
    uint32_t tomorrow = (uint32_t)time(NULL) + TOMORROW;
    struct comparison comparison = {
        .dialect = dialect,
        .plrud = {.address.port = server_spare_port(), .tomorrow = tomorrow},
        .memcached = {.address.port = server_spare_port(), .tomorrow = tomorrow},
        .grammar = {.rules = dialect->rules, .random = random_seeded()},
    };
    struct random *random = &comparison.grammar.random;

    start_memcached_or_skip(&comparison.memcached.address);

    struct pressure pressure = pressure_start(
        server_start("--maxmemory 64mb --memcached-port %d", comparison.plrud.address.port));

    for (const char *const *template = dialect->script; *template; template ++)
        ask_both(&comparison, *template);
    for (int i = 0; i < COMMANDS_PER_RUN; i++) {
        ask_both(&comparison, random_template(&comparison));
        if (random_one_in(random, 2))
            ask_both(&comparison, dialect->probe);
        if (i % COMMANDS_PER_TOPIC == 0)
            pressure_change_topic(&pressure);
    }
    assert_pressure_worked(pressure);
    compare_counters(&comparison);
    daemon_stop(&comparison.memcached.address, SIGKILL);
    if (comparison.differences)
        fail_test("%d replies differ", comparison.differences);
}

TEST(text_protocol)
{
    compare(&text_dialect);
}

TEST(meta_commands)
{
    compare(&meta_dialect);
}

TEST(binary_protocol)
{
    compare(&binary_dialect);
}
