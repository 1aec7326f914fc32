/* cmocka, plus the assertions and small helpers that it lacks. For the main thread only. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

enum { KIB = 1024, MIB = 1024 * KIB };

/* The timeout of every wait and socket operation. It only turns a hang into a failure, so it is
 * generous. */
enum { TEST_TIMEOUT_SECONDS = 30 };

#define fail_test(...) fail_test_at(__FILE__, __LINE__, __VA_ARGS__)

#define assert_contains(text, part) assert_contains_at(__FILE__, __LINE__, text, part)

/* Polls until the condition holds, and fails the test if it never does. */
#define wait_until(condition)                            \
    for (int64_t since_ = monotonic_ms(); !(condition);) \
    pause_or_give_up_at(__FILE__, __LINE__, since_, #condition)

int64_t monotonic_ms(void);

/* An environment variable, or the fallback if it is unset or empty. */
const char *environment(const char *name, const char *fallback);

/* Skips the test because a peer's version is not the one that it was written for. With
 * PLRUD_TEST_REQUIRE_PEERS=1, as in CI, fails it instead. */
void skip_for_peer_version(const char *peer, const char *wanted, const char *found);

/* Renders bytes as in a C string, shortened if long. The last four results stay valid. */
const char *printable(const void *bytes, size_t size);

int count_occurrences(const char *text, const char *part);

/* Returns a file's contents with a NUL after them, for the caller to free. */
char *read_whole_file(const char *path);

_Noreturn void fail_test_at(const char *file, int line, const char *format, ...) PRINTF_LIKE(3, 4);
void assert_contains_at(const char *file, int line, const char *text, const char *part);
void pause_or_give_up_at(const char *file, int line, int64_t since, const char *condition);
