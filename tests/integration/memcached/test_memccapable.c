/* libmemcached's conformance suite, which has 27 tests for each protocol. */
#include "tests/integration/support/harness.h"

enum { TESTS_PER_PROTOCOL = 27 };

static void passes_every_test(const char *protocol_flag)
{
    int port = server_spare_port();

    server_start("--maxmemory 64mb --memcached-port %d", port);
    struct outcome outcome = run_shell("memccapable -h 127.0.0.1 -p %d -t %d -v %s", port,
                                       TEST_TIMEOUT_SECONDS / 3, protocol_flag);
    int passed = count_occurrences(outcome.output, "[pass]");

    if (outcome.status != 0 || passed != TESTS_PER_PROTOCOL)
        fail_test("%d passed, and the status was %d:\n%s", passed, outcome.status, outcome.output);
}

TEST(text_protocol)
{
    passes_every_test("-a");
}

TEST(binary_protocol)
{
    passes_every_test("-b");
}
