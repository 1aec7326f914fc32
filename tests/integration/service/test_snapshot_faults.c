/* A restart with snapshot-file, when the file, the disk or the process fails. */
#include <sys/resource.h>

#include "tests/integration/checks/service_checks.h"

enum { ROUNDS = 6, MAX_DELAY_USEC = 20000 };

static const struct keys some_keys = {.count = 200, .value_size = 1000};
static const struct keys many_keys = {.count = 8000, .value_size = 1000};

static void save(struct keys keys)
{
    fresh_folder();
    struct server *server = start_warm("");
    write_keys(server, keys);
    server_stop(server);
}

static void expect_restart_with(struct keys keys)
{
    struct server *server = start_warm("");

    assert_int_equal(read_keys(client_connect(server), keys), keys.count);
    server_stop(server);
}

TEST(a_bad_file_is_set_aside_and_the_cache_starts_cold)
{
    static const struct {
        const char *command, *message;
    } faults[] = {
        {"printf '!' | dd of=cache bs=1 seek=150000 conv=notrunc", "a checksum is wrong"},
        {"printf '\\377' | dd of=cache bs=1 seek=15 conv=notrunc", "impossible length"},
        {"printf '\\143' | dd of=cache bs=1 seek=8 conv=notrunc", "version 99, newer"},
        {"truncate -s -1 cache", "ends too soon"},
        {"truncate -s 0 cache", "ends too soon"},
        {"echo >>cache", "more after its end"},
    };

    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        save(some_keys);
        assert_int_equal(run_shell("cd %s && %s && cp cache bad", folder, faults[i].command).status,
                         0);
        struct server *server = start_warm("");

        expect(client_connect(server), "DBSIZE", ":0");
        assert_contains(server_log(server), faults[i].message);
        assert_false(has_snapshot());
        assert_int_equal(run_shell("cd %s && cmp bad cache.rejected", folder).status, 0);
        server_stop(server);
    }
}

TEST(a_full_disk_is_an_error_and_leaves_no_file)
{
    fresh_folder();
    struct server *server = start_warm("");

    write_keys(server, some_keys);
    assert_return_code(
        prlimit(server->process.pid, RLIMIT_FSIZE, &(struct rlimit){100 * KIB, 100 * KIB}, NULL),
        0);
    kill(server->process.pid, SIGTERM);
    assert_int_equal(process_wait(&server->process), 1);
    assert_contains(server_log(server), "cannot save the cache");
    assert_contains(server_log(server), "File too large");
    assert_string_equal(run_shell("ls %s", folder).output, "cache.lock\n");
    server_forget(server);
}

static void expect_refusal(const char *file, const char *message)
{
    int port, holder = hold_port(&port);
    struct outcome outcome = run_shell("%s", command_for(port, file));

    close(holder);
    assert_int_equal(outcome.status, 1);
    assert_contains(outcome.output, message);
}

TEST(an_unwritable_path_stops_the_start)
{
    char path[128];

    fresh_folder();
    expect_refusal(folder, "is not a regular file");
    snprintf(path, sizeof(path), "%s/missing/cache", folder);
    expect_refusal(path, "cannot write in");
    run_shell("mkdir %s.tmp", snapshot); /* unlike permissions, this stops root too */
    expect_refusal(snapshot, "cache.tmp is not a regular file");
}

#define FOREIGN "REDIS0010 and so on"

static void write_foreign(const char *name)
{
    assert_int_equal(run_shell("printf '" FOREIGN "' >%s/%s", folder, name).status, 0);
}

static void expect_foreign(const char *name)
{
    assert_string_equal(run_shell("cat %s/%s", folder, name).output, FOREIGN);
}

TEST(another_programs_file_stops_the_start_and_is_left_alone)
{
    static const char *const names[] = {"cache", "cache.tmp"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        fresh_folder();
        write_foreign(names[i]);
        expect_refusal(snapshot, "is not a plrud snapshot, so it is left alone");
        expect_foreign(names[i]);
    }
}

static void expect_failed_save(const char *foreign_name, const char *message)
{
    struct server *server = start_warm("");

    write_keys(server, some_keys);
    write_foreign(foreign_name);
    kill(server->process.pid, SIGTERM);
    assert_int_equal(process_wait(&server->process), 1);
    assert_contains(server_log(server), message);
    expect_foreign(foreign_name);
    server_forget(server);
}

TEST(a_save_leaves_alone_a_file_that_came_after_the_start)
{
    fresh_folder();
    expect_failed_save("cache.tmp", "cache.tmp is not a plrud snapshot");
    fresh_folder();
    expect_failed_save("cache", "cache.kept instead");
    run_shell("cd %s && mv cache.kept cache", folder);
    expect_restart_with(some_keys);
}

TEST(setting_a_file_aside_replaces_no_other)
{
    save(some_keys);
    write_foreign("cache.rejected");
    write_foreign("cache.lock");
    run_shell("cd %s && echo >>cache && cp cache bad", folder);
    server_stop(start_warm(""));
    expect_foreign("cache.rejected");
    expect_foreign("cache.lock");
    assert_int_equal(run_shell("cd %s && cmp bad cache.rejected.2", folder).status, 0);
}

TEST(two_servers_cannot_share_a_file)
{
    fresh_folder();
    start_warm("");
    expect_refusal(snapshot, "another plrud is using");
    server_stop_all();
}

TEST(a_start_that_fails_does_not_use_up_the_snapshot)
{
    int port, holder = hold_port(&port);

    save(some_keys);
    assert_return_code(listen(holder, 1), 0);
    assert_contains(run_shell("%s", command_for(port, snapshot)).output, "cannot listen");
    close(holder);
    expect_restart_with(some_keys);
}

/* The delay only varies when the signal arrives. The test must pass with any delay. */
static void signal_after_notice(struct process *process, int manager, const char *notice,
                                int signal, size_t delay_usec)
{
    await_notice(manager, notice);
    if (delay_usec)
        usleep((useconds_t)delay_usec);
    kill(process->pid, signal);
    process_wait(process);
    manager_close(manager);
}

static int signal_a_load(int signal, size_t delay_usec)
{
    int port, holder = hold_port(&port), manager = manager_in_folder();
    struct process process;

    process_start(&process, command_for(port, snapshot));
    signal_after_notice(&process, manager, "loading", signal, delay_usec);
    int status = process.status;
    process_release(&process);
    close(holder);
    return status;
}

TEST(a_stop_during_the_load_loses_nothing)
{
    struct random random = random_seeded();

    save(many_keys);
    for (int round = 0; round < ROUNDS; round++)
        assert_int_equal(signal_a_load(round % 2 ? SIGINT : SIGTERM,
                                       round ? random_below(&random, MAX_DELAY_USEC) : 0),
                         0);
    expect_restart_with(many_keys);
}

/* Leaves a whole snapshot behind. */
static void expect_all_or_nothing(void)
{
    int expected = has_snapshot() ? many_keys.count : 0;
    struct server *server = start_warm("");

    assert_int_equal(read_keys(client_connect(server), many_keys), expected);
    assert_null(strstr(server_log(server), "set aside"));
    assert_int_not_equal(run_shell("test -e %s.tmp", snapshot).status, 0);
    if (!expected)
        write_keys(server, many_keys);
    server_stop(server);
}

TEST(a_kill_during_the_load_leaves_all_or_nothing)
{
    struct random random = random_seeded();

    save(many_keys);
    for (int round = 0; round < ROUNDS; round++) {
        signal_a_load(SIGKILL, round ? random_below(&random, MAX_DELAY_USEC) : 0);
        expect_all_or_nothing();
    }
}

TEST(a_kill_during_the_save_leaves_all_or_nothing)
{
    struct random random = random_seeded();

    save(many_keys);
    for (int round = 0; round < ROUNDS; round++) {
        int manager = manager_in_folder();
        struct server *server = start_warm("");

        kill(server->process.pid, SIGTERM);
        signal_after_notice(&server->process, manager, "saving", SIGKILL,
                            round ? random_below(&random, MAX_DELAY_USEC) : 0);
        server_forget(server);
        expect_all_or_nothing();
    }
}
