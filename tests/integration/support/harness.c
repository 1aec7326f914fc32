#include "tests/integration/support/harness.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>

static struct CMUnitTest tests[256];
static size_t test_count;

/* Stops the servers before closing the connections, so that every test also covers a shutdown with
 * clients connected. */
static int clean_up(void **state)
{
    (void)state;
    server_stop_all();
    client_close_all();
    wire_close_all();
    temporary_folder_remove_all();
    return 0;
}

void harness_register(const char *name, CMUnitTestFunction run)
{
    const char *filter = getenv("PLRUD_TEST_FILTER");

    if (filter && *filter && fnmatch(filter, name, 0) != 0)
        return;
    assert_true(test_count < COUNT_OF(tests));
    tests[test_count++] =
        (struct CMUnitTest){.name = name, .test_func = run, .teardown_func = clean_up};
}

/* Weak, so that a test program with its own fixtures can define main(). */
__attribute__((weak)) int main(void)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    return _cmocka_run_group_tests(program_invocation_short_name, tests, test_count, NULL, NULL)
               ? EXIT_FAILURE
               : EXIT_SUCCESS;
}
