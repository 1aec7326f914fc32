#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "server/config/builder.h"
#include "server/config/machine.h"
#include "server/config/options.h"
#include "server/config/sources.h"
#include "server/state/server.h"
#include "tests/unit/support/unit.h"

static struct config config;
static struct error_text err;

#define PARSE(...) parse((char *[]){__VA_ARGS__, NULL})

static bool parse(char **args)
{
    enum run_mode mode;

    return config_load(&config, &(struct sources){.args = args, .environment = (char *[]){NULL}},
                       &mode, &err);
}

TEST(each_kind_of_value_is_read_and_written)
{
    char *rows[][3] = {
        {"--port", "7000", "7000"},
        {"--maxmemory", "1GB", "1073741824"},
        {"--maxmemory", "20m", "20000000"},
        {"--maxmemory-clients", "10%", "10%"},
        {"--huge-pages", "NO", "no"},
        {"--unixsocketperm", "0770", "770"},
        {"--tls-auth-clients", "Optional", "optional"},
        {"--maxmemory", "64Mi", "67108864"},
        {"--maxmemory-policy", "noeviction", "noeviction"},
    };
    char text[MAX_CONFIG_TEXT];

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        assert_true(PARSE(rows[i][0], rows[i][1]));
        option_get(option_find(slice_of(rows[i][0] + 2)), &config, text);
        assert_string_equal(text, rows[i][2]);
    }
}

TEST(words_after_a_flag_make_one_value)
{
    assert_true(PARSE("--bind", "127.0.0.1", "::1", "--port=1"));
    assert_string_equal(config.bind, "127.0.0.1 ::1");
    assert_int_equal(config.port, 1);
}

TEST(a_bad_flag_is_named)
{
    char *flags[] = {"--port",
                     "--port=auto",
                     "--port=65536",
                     "--nothing",
                     "--maxmemory=1mb",
                     "--maxmemory=99999999999gb",
                     "--maxmemory-clients=101%",
                     "--maxmemory-policy=x",
                     "--huge-pages=1",
                     "--unixsocketperm=778",
                     "--unixsocketperm=1000",
                     "--loglevel=loud",
                     "--databases=32"};

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        assert_false(PARSE(flags[i]));
        assert_non_null(memmem(err.text, strlen(err.text), flags[i], strcspn(flags[i], "=")));
    }
}

static bool takes(const struct option *option, int64_t number)
{
    char flag[64];

    snprintf(flag, sizeof flag, "--%s=%" PRId64, option->name, number);
    return PARSE(flag);
}

TEST(every_range_includes_its_ends_and_no_more)
{
    for (const struct option *option = options; option->name; option++) {
        if (option->kind != &kind_integer && option->kind != &kind_bytes &&
            option->kind != &kind_share)
            continue;
        assert_true(takes(option, option->min) && takes(option, option->max));
        /* A tuning option of Redis has no effect, so no value of it stops the start. */
        assert_int_equal(takes(option, option->min - 1), option->is_ignored);
        assert_false(option->max < INT64_MAX && takes(option, option->max + 1));
    }
}

TEST(a_list_of_ignored_directives_says_when_it_is_cut)
{
    struct config_builder builder = {.config = &config};
    size_t len = sizeof builder.ignored - 64;

    memset(builder.ignored, ' ', len);
    for (const char *const *name =
             (const char *const[]){"hz", "activedefrag", "logfile", "pidfile", NULL};
         *name; name++)
        assert_true(config_builder_set(&builder, slice_of(*name), slice_of("1"), 1, &err));
    assert_string_equal(builder.ignored + len, "hz activedefrag ... ");
}

static bool choose(struct machine machine)
{
    struct default_reasons reasons;

    config_init(&config);
    return defaults_choose(&config, &machine, &reasons, &err);
}

TEST(defaults_follow_the_machine_and_its_cgroup)
{
    assert_true(choose((struct machine){.ram = 8 * GIB, .cpus = 4}));
    assert_int_equal(config.maxmemory, 2 * GIB);
    assert_int_equal(config.threads, 4);
    assert_true(
        choose((struct machine){.ram = 8 * GIB, .cpus = 4, .memory_limit = GIB, .cpu_quota = 1}));
    assert_int_equal(config.maxmemory, 768 * MIB);
    assert_int_equal(config.threads, 1);
    assert_false(choose((struct machine){.ram = 8 * GIB, .cpus = 4, .memory_limit = 16 * MIB}));
}

static bool warns_of_cgroup(size_t memory_limit)
{
    static struct server server;
    int log = memfd_create("log", 0), old_stderr = dup(STDERR_FILENO);
    char text[KIB] = "";

    assert_true(PARSE("--maxmemory=64mb", "--threads=1", "--shards=1"));
    dup2(log, STDERR_FILENO);

    bool opened =
        server_open(&server, &config, &(struct machine){.memory_limit = memory_limit}, &err);

    dup2(old_stderr, STDERR_FILENO);
    assert_true(opened && pread(log, text, sizeof text - 1, 0) >= 0);
    server_close(&server);
    close(log);
    close(old_stderr);
    return strstr(text, "warning: maxmemory (64mb) is above the cgroup's limit");
}

TEST(a_maxmemory_above_the_cgroups_limit_gets_a_warning)
{
    assert_true(warns_of_cgroup(63 * MIB));
    assert_false(warns_of_cgroup(64 * MIB));
    assert_false(warns_of_cgroup(0));
}
