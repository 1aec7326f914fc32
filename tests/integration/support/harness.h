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
 * glob in PLRUD_TEST_FILTER. After each it stops the servers, which must exit with status 0, and
 * closes the connections.
 */
#pragma once

#include "tests/integration/support/check.h"
#include "tests/integration/support/process.h"
#include "tests/integration/support/random.h"
#include "tests/integration/support/resp_client.h"
#include "tests/integration/support/server_process.h"
#include "tests/integration/support/wire.h"

/* A test enlists itself, so none can be written and then left out of a list. */
#define TEST(name)                                                 \
    static void name(void **state);                                \
    __attribute__((constructor)) static void register_##name(void) \
    {                                                              \
        harness_register(#name, name);                             \
    }                                                              \
    static void name(__attribute__((unused)) void **state)

void harness_register(const char *name, CMUnitTestFunction run);
