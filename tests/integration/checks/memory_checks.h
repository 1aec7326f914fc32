/* Helpers for the tests of maxmemory and maxmemory-clients. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "tests/integration/support/harness.h"

#define KEY "key:%012d"

enum { KEY_SIZE = 16, MAX_FILLER = 8 * MIB };

#define assert_peak_within(server, limit)                                                 \
    do {                                                                                  \
        if (!server_is_sanitized())                                                       \
            assert_in_range(process_status_field(&(server)->process, "VmHWM"), 1, limit); \
    } while (0)

/* The factor by which a test cuts its number of requests. */
static inline int slowdown(void)
{
    return server_is_sanitized() ? 10 : 1;
}

static inline long long resident(const struct server *server)
{
    return process_status_field(&server->process, "VmRSS");
}

/* Raises the soft limit on open files to the hard limit, for this process and its children. Returns
 * `wanted`, or fewer if the limit does not allow so many connections. */
static inline int connections_possible(int wanted)
{
    enum { OTHER_FILES = 200 };
    struct rlimit files;

    assert_int_equal(getrlimit(RLIMIT_NOFILE, &files), 0);
    files.rlim_cur = files.rlim_max;
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &files), 0);
    return files.rlim_max < (rlim_t)wanted + OTHER_FILES ? (int)files.rlim_max - OTHER_FILES
                                                         : wanted;
}

/* Every value is a prefix of these bytes, which are noise so that they take their full size. */
static inline const char *filler(void)
{
    static char bytes[MAX_FILLER];

    if (!*bytes)
        random_noise(&(struct random){1}, bytes, sizeof(bytes));
    return bytes;
}

/* Consecutive keys whose values have one size. */
struct keys {
    int first, count;
    size_t value_size;
    int ttl_ms; /* 0 for none */
};

static inline int keys_end(struct keys keys)
{
    return keys.first + keys.count;
}

/* As many keys as, with their values, add up to `bytes`. */
static inline struct keys keys_filling(long long bytes, size_t value_size, int first)
{
    return (struct keys){first, (int)(bytes / (KEY_SIZE + value_size)), value_size, 0};
}

/* Sends the SETs in one piece. Formatting each would take most of a test's time, so they are copies
 * of the SET for key 0, with other digits. */
static inline void send_sets(struct wire *wire, struct keys keys)
{
    const size_t key_end = strlen("*3\r\n$3\r\nSET\r\n$16\r\n") + KEY_SIZE;
    char *model;
    size_t size =
        redisFormatCommand(&model, keys.ttl_ms ? "SET " KEY " %b PX %d" : "SET " KEY " %b", 0,
                           filler(), keys.value_size, keys.ttl_ms);
    char *requests = malloc(size * keys.count), *end = requests;

    for (int key = keys.first; key < keys_end(keys); key++, end += size) {
        char *digit = (char *)memcpy(end, model, size) + key_end;

        for (int rest = key; rest; rest /= 10)
            *--digit = (char)('0' + rest % 10);
    }
    wire_send(wire, requests, end - requests);
    free(requests);
    redisFreeCommand(model);
}

static inline void expect_oks(struct wire *wire, int count)
{
    for (; count > 0; count--)
        assert_string_equal(wire_line(wire), "+OK\r\n");
}

static inline void write_keys(const struct server *server, struct keys keys)
{
    struct wire *wire = wire_connect(server);
    struct keys batch = keys;

    batch.count = 1 + keys_filling(64 * KIB, keys.value_size, 0).count;
    for (; batch.first < keys_end(keys); batch.first += batch.count) {
        if (keys_end(batch) > keys_end(keys))
            batch.count = keys_end(keys) - batch.first;
        send_sets(wire, batch);
        expect_oks(wire, batch.count);
    }
    wire_close(wire);
}

/* Reads every `stride`th key, and returns how many were there. Those must be intact. */
static inline int read_every(struct client *client, struct keys keys, int stride)
{
    int found = 0;

    for (int key = keys.first; key < keys_end(keys);) {
        int asked = 0;

        for (; asked < 64 && key < keys_end(keys); asked++, key += stride)
            enqueue(client, "GET " KEY, key);
        for (; asked > 0; asked--) {
            const redisReply *reply = next_reply(client);

            if (reply->type == REDIS_REPLY_NIL)
                continue;
            assert_bulk(reply, filler(), keys.value_size);
            found++;
        }
    }
    return found;
}

static inline int read_keys(struct client *client, struct keys keys)
{
    return read_every(client, keys, 1);
}

/* Sends all of a SET but its last byte, so that the server has to hold on to the rest. */
static inline struct wire *begin_set(struct server *server, const char *key, size_t size)
{
    struct wire *wire = wire_connect(server);
    char head[128];

    snprintf(head, sizeof(head), "*3\r\n$3\r\nSET\r\n$%zu\r\n%s\r\n$%zu\r\n", strlen(key), key,
             size);
    wire_say(wire, head);
    wire_send(wire, filler(), size - 1);
    return wire;
}

static inline void finish_set(struct wire *wire)
{
    wire_say(wire, "!\r\n");
    wire_expect(wire, "+OK\r\n");
}
