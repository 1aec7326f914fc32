/* A save needs no memory. A load that is refused some leaves out whole keys, and says how many. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/checks/service_checks.h"
#include "tests/integration/faults/dump.h"
#include "tests/integration/faults/replies.h"
#include "tests/integration/support/records.h"

enum { RECORD_BYTES = 4000, LARGE_RECORD_BYTES = 100 * KIB };

static const char *const writes[] = {
    "SET small v EXAT 4100000000", "SET large @70000",      "HSET hash f v",
    "HSET tree [40 f# @1000]",     "RPUSH list a @20000 b", "SADD set [20 m#]",
    "ZADD zset [20 # m#]",
};
static const char *const names[] = {"small", "large", "hash",   "tree",         "list",
                                    "set",   "zset",  "record", "large-record", "record-hash"};

static struct faulty_server start_with_snapshot(void)
{
    char flags[128];

    snprintf(flags, sizeof(flags), "--snapshot-file %s --maxmemory 16mb", snapshot);
    return faulty_server_start(flags);
}

static void write_record(struct client *client, const char *format, size_t size)
{
    static char record[LARGE_RECORD_BYTES];

    record_write(record, size, 0, 0);
    assert_int_not_equal(ask(client, format, record, size)->type, REDIS_REPLY_ERROR);
}

static bool records_are_compressed(struct client *client)
{
    return ask_integer(client, "MEMORY USAGE record") < RECORD_BYTES &&
           ask_integer(client, "MEMORY USAGE large-record") < LARGE_RECORD_BYTES &&
           ask_integer(client, "MEMORY USAGE record-hash") < RECORD_BYTES;
}

/* Adds strings and hashes to database 1, so that both get a dictionary. Returns the number of the
 * next. */
static unsigned write_fillers(struct client *client, unsigned number)
{
    enum { COUNT = 50 };
    char record[RECORD_BYTES];

    assert_true(number < 64 * MIB / RECORD_BYTES);
    expect(client, "SELECT 1", "+OK");
    for (int i = 0; i < COUNT; i++, number++) {
        record_write(record, sizeof(record), 0, number);
        enqueue(client, i % 2 ? "HSET %u f %b" : "SETNX %u %b", number, record, sizeof(record));
    }
    for (int i = 0; i < COUNT; i++)
        assert_reply(next_reply(client), ":1");
    expect(client, "SELECT 0", "+OK");
    return number;
}

/* Values are compressed only while a full cache is being written to. */
static void write_compressed(struct client *client)
{
    unsigned number = 1;

    while (info_number(client, "compressed_values") < 1000)
        number = write_fillers(client, number);
    write_record(client, "SET record %b", RECORD_BYTES);
    write_record(client, "SET large-record %b", LARGE_RECORD_BYTES);
    write_record(client, "HSET record-hash f %b", RECORD_BYTES);
    while (!records_are_compressed(client))
        number = write_fillers(client, number);
    expect(client, "SELECT 1", "+OK");
    expect(client, "FLUSHDB", "+OK");
    expect(client, "SELECT 0", "+OK");
}

static void write_plain(const struct server *server)
{
    struct wire *wire = wire_connect(server);

    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        send_encoded(wire, writes[i], 0);
        assert_int_not_equal(*wire_reply(wire).data, '-');
    }
    wire_close(wire);
}

static void save_without_memory(struct buffer *values)
{
    struct faulty_server target = start_with_snapshot();
    struct failure failure = {.nth = 1, .persists = true};

    write_compressed(target.inspector);
    write_plain(target.server);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        values[i] = dump_key(&target, names[i]);
        assert_true(values[i].size);
    }
    assert_true(records_are_compressed(target.inspector));
    failure_arm(&failure);
    server_stop(target.server);
    failure_disarm(&failure);
    assert_int_equal(run_shell("mv %s %s.kept", snapshot, snapshot).status, 0);
}

/* Returns how many keys are missing. */
static size_t compare_keys(struct faulty_server *target, const struct buffer *values)
{
    size_t missing = 0;

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct buffer value = dump_key(target, names[i]);

        missing += !value.size;
        if (value.size && strcmp(value.data, values[i].data) != 0)
            fail_test("%s was loaded as %s", names[i], printable(value.data, value.size));
        free(value.data);
    }
    assert_int_equal(ask_integer(target->inspector, "DBSIZE"), COUNT_OF(names) - missing);
    return missing;
}

/* Returns the number of heap blocks that are left once the cache is empty again. */
static long load(struct failure *failure, const struct buffer *values)
{
    char kept[sizeof(snapshot) + 8], report[64];

    snprintf(kept, sizeof(kept), "%s.kept", snapshot);
    assert_return_code(link(kept, snapshot), 0);
    failure_arm_for_load(failure);

    struct faulty_server target = start_with_snapshot();

    failure_disarm(failure);

    size_t missing = compare_keys(&target, values);

    assert_true(failure->has_fired || !missing);
    snprintf(report, sizeof(report), "left out %zu keys that do not fit", missing);
    assert_contains(server_log(target.server), missing ? report : "loaded 10 keys");
    expect(target.inspector, "FLUSHALL", "+OK");
    wait_until(!info_number(target.inspector, "compression_memory"));

    long blocks = faulty_server_reset(&target);

    client_close(target.inspector);
    wire_close(target.memcached_inspector);
    server_forget(target.server);
    return blocks;
}

TEST(saving_and_loading_a_snapshot)
{
    struct buffer values[COUNT_OF(names)];

    fresh_folder();
    save_without_memory(values);

    long blocks = load(&(struct failure){0}, values), fired = failures_fired();

    for (struct failure failure = {.skipped = failure_sampling(13)}; failure_next(&failure);)
        assert_int_equal(load(&failure, values), blocks);
    assert_failures_fired_since(fired);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        free(values[i].data);
}
