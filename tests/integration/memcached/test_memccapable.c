/* libmemcached's conformance suite, which has 27 tests for each protocol. */
#include "tests/integration/support/harness.h"

enum { TESTS_PER_PROTOCOL = 27 };

static void start_suite(struct process *suite, const char *protocol_flag)
{
    int port = server_spare_port();
    char command[128];

    server_start("--maxmemory 64mb --memcached-port %d", port);
    snprintf(command, sizeof(command), "exec memccapable -h 127.0.0.1 -p %d -t %d -v %s", port,
             TEST_TIMEOUT_SECONDS / 3, protocol_flag);
    process_start(suite, command);
}

static void assert_all_passed(struct process *suite)
{
    int status = process_wait(suite), passed = count_occurrences(process_output(suite), "[pass]");

    if (status != 0 || passed != TESTS_PER_PROTOCOL)
        fail_test("%d passed, and the status was %d:\n%s", passed, status, process_output(suite));
    process_release(suite);
}

/* memccapable spends nearly all its time in waits for TCP's delayed ACKs, so both run at once. */
TEST(text_and_binary_protocols)
{
    struct process text, binary;

    start_suite(&text, "-a");
    start_suite(&binary, "-b");
    assert_all_passed(&text);
    assert_all_passed(&binary);
}
