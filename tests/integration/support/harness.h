/* All that an integration test includes. A test starts what it needs and leaves it running:
 *
 *     TEST(a_value_is_read_back)
 *     {
 *         struct client *client = client_connect(server_start("--maxmemory 16mb"));
 *
 *         expect(client, "SET key value", "+OK");
 *         expect(client, "GET key", "value");
 *     }
 *
 * The harness has main(). It runs the tests in the order written, or those whose names match the
 * glob in PLRUD_TEST_FILTER. After each it stops the servers, which must exit with status 0, closes
 * the connections and removes the temporary folders. With PLRUD_TEST_REQUIRE_PEERS=1, a wrong
 * version of Redis or memcached fails a comparison instead of skipping it.
 */
#pragma once

#include "tests/integration/support/check.h"
#include "tests/integration/support/folders.h"
#include "tests/integration/support/process.h"
#include "tests/integration/support/random.h"
#include "tests/integration/support/resp_client.h"
#include "tests/integration/support/server_process.h"
#include "tests/integration/support/wire.h"

/* Each test registers itself in a constructor, so there is no list to keep up to date. */
#define TEST(name) TEST_ADDED_BY(harness_register, name)
#define TEST_ADDED_BY(add, name)                                   \
    static void name(void **state);                                \
    __attribute__((constructor)) static void register_##name(void) \
    {                                                              \
        add(#name, name);                                          \
    }                                                              \
    static void name(__attribute__((unused)) void **state)

void harness_register(const char *name, CMUnitTestFunction run);
