/* A helper for the tests that compare plrud with a real Redis. */
#pragma once

#include <string.h>

#include "tests/integration/support/harness.h"

/* Later versions of Redis have more commands, and word some errors differently. */
static inline struct server *start_redis_7_0_or_skip(void)
{
    struct server *redis = server_start_redis();
    const char *version = info_text(client_connect(redis), "redis_version");

    if (strncmp(version, "7.0.", 4) != 0)
        skip_for_peer_version("Redis", "7.0", version);
    return redis;
}
