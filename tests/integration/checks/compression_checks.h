/* Keeps a server compressing and retraining, for a test whose own keys are in database 0. */
#pragma once

#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/support/records.h"

struct pressure {
    struct client *client; /* in a database of its own */
    unsigned topic;
};

/* Writes enough values of a new topic for a retraining. They start like text, so the test's own
 * text is compressed with their dictionary. */
static inline void pressure_change_topic(struct pressure *pressure)
{
    enum { KEYS = 200, WRITES = 2000, SIZE = 1000 };
    char value[SIZE];

    pressure->topic += RECORD_STARTS;
    for (int i = 0; i < WRITES; i++) {
        record_write(value, SIZE, pressure->topic - 1, (unsigned)i);
        enqueue(pressure->client, "SET topic:%d %b", i % KEYS, value, sizeof(value));
    }
    for (int i = 0; i < WRITES; i++)
        assert_reply(next_reply(pressure->client), "+OK");
}

/* Fills a server with noise. That expires before any key of the test, so only it is evicted. */
static inline struct pressure pressure_start(const struct server *server)
{
    enum { SIZE = 128 * KIB };
    struct pressure pressure = {client_connect(server), 0};

    expect(pressure.client, "CONFIG SET maxmemory-policy volatile-ttl", "+OK");
    expect(pressure.client, "SELECT 9", "+OK");
    for (int key = 0; !info_number(pressure.client, "evicted_keys"); key++)
        assert_reply(ask(pressure.client, "SET noise:%d %b EX 1000", key, filler(), (size_t)SIZE),
                     "+OK");
    pressure_change_topic(&pressure);
    return pressure;
}

/* The keys of the pressure are never read, so whatever was decompressed was the test's. */
static inline void assert_pressure_worked(struct pressure pressure)
{
    assert_true(info_number(pressure.client, "compression_dictionaries_trained") > 2);
    assert_true(info_fraction(pressure.client, "decompression_seconds") > 0);
}
