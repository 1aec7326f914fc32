/* The server's sd_notify messages, received by a fake systemd. */
#include <dirent.h>
#include <poll.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include "tests/integration/checks/service_checks.h"

TEST(each_change_of_state_is_notified_in_order)
{
    fresh_folder();
    server_stop(start_warm(""));
    int manager = manager_in_folder();
    struct server *server = start_warm("");

    assert_contains(next_notice(manager, 0), "EXTEND_TIMEOUT_USEC=60000000\nSTATUS=loading");
    await_notice(manager, "READY=1\n");
    assert_false(has_snapshot());

    long long before = monotonic_ms(), usec = 0;
    kill(server->process.pid, SIGHUP);
    const char *notice = next_notice(manager, 0), *start = "RELOADING=1\nMONOTONIC_USEC=";
    assert_memory_equal(notice, start, strlen(start));
    usec = strtoll(notice + strlen(start), NULL, 10);
    assert_in_range(usec / 1000, before, monotonic_ms());
    assert_contains(next_notice(manager, 0), "READY=1\n");

    server_stop(server);
    assert_contains(next_notice(manager, 0), "STOPPING=1\n");
    assert_contains(next_notice(manager, 0), "EXTEND_TIMEOUT_USEC=60000000\nSTATUS=saving");
    manager_close(manager);
}

TEST(an_abstract_socket_is_notified_too)
{
    char name[64];

    fresh_folder();
    snprintf(name, sizeof(name), "@%s", folder);
    int manager = manager_open(name);

    server_start("--maxmemory 32mb");
    assert_contains(next_notice(manager, 0), "READY=1\n");
    manager_close(manager);
}

TEST(a_start_that_fails_is_never_ready)
{
    fresh_folder();
    int port, holder = hold_port(&port), manager = manager_in_folder();

    assert_int_equal(run_shell("%s", command_for(port, folder)).status, 1);
    assert_string_equal(next_notice(manager, MSG_DONTWAIT), "");
    manager_close(manager);
    close(holder);
}

TEST(a_manager_that_is_gone_does_not_stop_the_server)
{
    fresh_folder();
    close(manager_in_folder());
    struct server *server = server_start("--maxmemory 32mb");

    unsetenv("NOTIFY_SOCKET");
    expect(client_connect(server), "PING", "+PONG");
    assert_contains(server_log(server), "cannot notify systemd");
}

/* The last thread to be started is a worker, whatever threads a sanitizer adds. */
static pid_t last_thread(pid_t pid)
{
    char path[64];
    pid_t last = 0;

    snprintf(path, sizeof(path), "/proc/%d/task", pid);
    DIR *tasks = opendir(path);
    assert_non_null(tasks);
    for (const struct dirent *task; (task = readdir(tasks));)
        last = (pid_t)strtol(task->d_name, NULL, 10);
    closedir(tasks);
    return last;
}

TEST(the_watchdog_is_fed_only_while_every_worker_runs)
{
    fresh_folder();
    int manager = manager_in_folder();

    setenv("WATCHDOG_USEC", "200000", 1);
    struct server *server = server_start("--maxmemory 32mb");
    unsetenv("WATCHDOG_USEC");
    for (int pings = 0; pings < 3; pings++)
        await_notice(manager, "WATCHDOG=1");

    pid_t worker = last_thread(server->process.pid);
    size_t logged = strlen(server_log(server));

    if (ptrace(PTRACE_SEIZE, worker, NULL, NULL) != 0) {
        manager_close(manager);
        skip();
    }
    ptrace(PTRACE_INTERRUPT, worker, NULL, NULL);
    assert_int_equal(waitpid(worker, NULL, __WALL), worker);
    wait_until(strstr(server_log(server) + logged, "does not respond"));
    while (*next_notice(manager, MSG_DONTWAIT))
        continue;
    assert_int_equal(poll(&(struct pollfd){.fd = manager, .events = POLLIN}, 1, 200), 0);

    ptrace(PTRACE_DETACH, worker, NULL, NULL);
    await_notice(manager, "WATCHDOG=1");
    manager_close(manager);
}

/* Each script logs when it begins, so the log shows the order of events without timing them. */
TEST(the_watchdog_is_fed_between_endless_scripts)
{
    enum { SCRIPTS = 28 };

    fresh_folder();
    int manager = manager_in_folder();

    setenv("WATCHDOG_USEC", "400000", 1);
    struct server *server = server_start("--maxmemory 32mb --threads 2 --loglevel notice "
                                         "--script-time-limit 100");
    unsetenv("WATCHDOG_USEC");
    struct wire *wires[SCRIPTS];

    for (int i = 0; i < SCRIPTS; i++)
        wires[i] = wire_connect(server);
    for (int i = 0; i < SCRIPTS; i++)
        wire_say(wires[i], "EVAL \"redis.log(redis.LOG_NOTICE, 'began') while true do end\" 0\r\n");
    wait_until(count_occurrences(server_log(server), "began") >= 3);
    while (*next_notice(manager, MSG_DONTWAIT))
        continue;
    await_notice(manager, "WATCHDOG=1");
    assert_in_range(count_occurrences(server_log(server), "began"), 3, SCRIPTS / 2);
    manager_close(manager);
}
