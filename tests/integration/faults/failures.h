/* A server whose allocations can be made to fail, and a loop that fails each of them in turn:
 *
 *     FOR_EACH_FAILURE (failure) {
 *         failure_arm(&failure);
 *         ...
 *         failure_disarm(&failure);
 *     }
 */
#pragma once

#include "tests/integration/faults/link/fault_control.h"
#include "tests/integration/support/harness.h"

#define DEFAULT_MEMORY "20mb"

struct faulty_server {
    struct server *server;
    struct server memcached, http; /* only their ports */
    struct client *inspector;      /* used only while no failure is armed */
    struct wire *memcached_inspector;
    size_t log_seen;
    bool has_trackers; /* set by a test that leaves tracked keys, for a reset to remove them */
};

struct faulty_server faulty_server_start(const char *flags);
/* True if a lack of memory has been logged since the last call. */
bool faulty_server_logged_oom(struct faulty_server *target);
/* Resets the server's state, and asserts that no entry or client buffer remains. Returns the number
 * of heap blocks in use. */
long faulty_server_reset(struct faulty_server *target);

/* Waits until the server has closed its end too. Fails the test if it sends anything more. */
void close_and_wait(struct wire *wire);

struct failure {
    long nth;      /* 0 fails nothing */
    bool persists; /* all that follow fail too */
    bool has_fired;
    long skipped; /* allocations between one that is tried and the next */
};

/* Counts `nth` up from 1 until the failure no longer fires, and then again with `persists`. */
#define FOR_EACH_FAILURE(failure) for (struct failure failure = {0}; failure_next(&(failure));)

/* For a sweep that is too long for every run: the `skipped` that takes every `nth` allocation, or
 * 0 if PLRUD_TEST_EVERY_FAULT is set. */
long failure_sampling(long nth);

bool failure_next(struct failure *failure);
void failure_arm(const struct failure *failure);
/* Fails only the allocations of the next server's loading of its snapshot. */
void failure_arm_for_load(const struct failure *failure);
void failure_disarm(struct failure *failure);

/* Since the test program started. */
long allocations_refused(enum allocation kind);
long failures_fired(void);

/* `before` is an earlier result of failures_fired(). Prints the difference. */
void assert_failures_fired_since(long before);
