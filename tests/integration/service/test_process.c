/* The process under the kernel's limits, and in a crash. */
#include <signal.h>

#include "tests/integration/checks/memory_checks.h"

static struct server *start_unsanitized(const char *prelude)
{
    if (server_is_sanitized())
        skip(); /* a sanitizer reserves terabytes, and reports crashes itself */
    return server_start_after(prelude, "--maxmemory 16mb");
}

TEST(a_crash_logs_a_backtrace)
{
    struct server *server = start_unsanitized("ulimit -c 0");

    /* To the main thread: another may still be starting, with nothing of plrud's on its stack. */
    tgkill(server->process.pid, server->process.pid, SIGSEGV);
    assert_int_equal(process_wait(&server->process), 128 + SIGSEGV);
    assert_contains(server_log(server), "crashed: signal 11");
    assert_contains(server_log(server), "plrud+0x");
    assert_contains(server_log(server), "#4 ");
    server_forget(server);
}

static long long dumped_bytes(const struct server *server)
{
    return KIB *
           atoll(run_shell("awk '/^Size:/ { size = $2 } /^VmFlags:/ && !/ dd/ { sum += size } "
                           "END { print sum }' /proc/%d/smaps",
                           server->process.pid)
                     .output);
}

TEST(a_core_dump_leaves_out_the_pool_and_large_buffers)
{
    struct server *server = start_unsanitized("true");
    struct client *client = client_connect(server);

    expect(client, "MULTI", "+OK");

    long long before = dumped_bytes(server);

    assert_in_range(before, MIB, 256 * MIB);
    assert_reply(ask(client, "SET key %b", filler(), (size_t)500 * KIB), "+QUEUED");
    assert_int_equal(dumped_bytes(server), before);
}

TEST(the_limit_can_grow_within_half_of_the_allowed_addresses)
{
    struct client *client = client_connect(start_unsanitized("ulimit -v 1048576"));

    expect(client, "CONFIG SET maxmemory 500mb", "+OK");
    assert_reply(ask(client, "SETRANGE key %d x", 50 * MIB), ":52428801");
    assert_error(ask(client, "CONFIG SET maxmemory 600mb"), "without a restart");
}

/* `ulimit -d` counts the same mappings as strict overcommit does. */
TEST(only_the_limit_is_committed)
{
    struct client *client = client_connect(start_unsanitized("ulimit -d 262144"));

    expect(client, "CONFIG SET maxmemory 128mb", "+OK");
    assert_error(ask(client, "CONFIG SET maxmemory 1gb"), "the kernel will not commit");
    expect(client, "CONFIG GET maxmemory", "[maxmemory, 134217728]");
}

TEST(info_shows_that_a_worker_has_fallen_back_from_io_uring)
{
    struct server *server = start_unsanitized("true");
    struct client *client = client_connect(server);
    struct process tracer;
    char command[128];

    if (strcmp(info_text(client, "io_path"), "io_uring") != 0)
        skip();
    snprintf(command, sizeof(command),
             "exec strace -e io_uring_enter -e inject=io_uring_enter:error=EIO -p %d",
             server->process.pid);
    process_start(&tracer, command);
    wait_until(strstr(process_output(&tracer), "attach"));
    if (!strstr(process_output(&tracer), "attached"))
        skip(); /* the kernel forbids tracing */
    assert_int_equal(run_shell("redis-benchmark -p %d -q -t get -n 2000", server->port).status, 0);
    process_release(&tracer);
    assert_contains(server_log(server), "io_uring failed");
    assert_string_equal(info_text(client, "io_path"), "syscalls");
}
