/* Tests that mostly wait, and so run at the same time. For each, the program is started again with
 * that test alone, after the command `side_by_side_prefix`, which the program defines. */
#pragma once

#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/integration/support/harness.h"

extern const char side_by_side_prefix[];

static struct side {
    const char *name;
    struct process process;
} sides[32];

static size_t side_count, sides_started, sides_awaited;

/* More at once would starve the servers for longer than their leases last. */
static void start_sides(void)
{
    size_t running = 0, most = getenv("PLRUD_SANITIZED") ? 5 : 8;
    char command[KIB];

    for (size_t i = sides_awaited - 1; i < sides_started; i++)
        running += !process_has_exited(&sides[i].process);
    for (; sides_started < side_count && running < most; sides_started++, running++) {
        snprintf(command, sizeof(command), "PLRUD_TEST_SIDE=%s exec %s %s",
                 sides[sides_started].name, side_by_side_prefix, program_invocation_name);
        process_start(&sides[sides_started].process, command);
    }
}

/* Tests run in the order of their definitions. The child has timeouts of its own. */
static void await_side(void **state)
{
    struct process *process = &sides[sides_awaited++].process;

    (void)state;
    if (run_shell("%s true", side_by_side_prefix).status)
        skip_for_peer_version("the right to run", side_by_side_prefix, "that it is refused");
    for (start_sides(); !process_has_exited(process); start_sides())
        usleep(50000);
    if (process->status || getenv("PLRUD_TEST_VERBOSE"))
        fputs(process_output(process), stdout);
    assert_int_equal(process->status, 0);
}

static void add_side(const char *name, CMUnitTestFunction run)
{
    const char *own = getenv("PLRUD_TEST_SIDE");

    if (own && !strcmp(own, name)) {
        harness_register(name, run);
    } else if (!own && !fnmatch(environment("PLRUD_TEST_FILTER", "*"), name, 0)) {
        assert_true(side_count < COUNT_OF(sides));
        sides[side_count++].name = name;
        harness_register(name, await_side);
    }
}

#define SIDE_BY_SIDE(name) TEST_ADDED_BY(add_side, name)
