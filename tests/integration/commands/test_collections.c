/* Collections as keys. Their commands' replies are compared with Redis's in test_compare. */
#include "tests/integration/checks/collection_checks.h"
#include "tests/integration/checks/service_checks.h"

/* Packed, packed with large elements, a tree, and a tree whose elements have their own pages. */
static const struct elements shapes[] = {
    {0, 3, 10}, {0, 2, 100 * KIB}, {0, 3000, 20}, {0, 12, 40 * KIB}};

/* clang-format off */
#define EACH_SHAPE const struct elements *shape = shapes; shape < shapes + COUNT_OF(shapes); shape++
/* clang-format on */

static struct client *connect_to_new(void)
{
    return client_connect(server_start("--maxmemory 64mb"));
}

TEST(a_renamed_collection_keeps_its_elements_and_deadline)
{
    struct client *client = connect_to_new();

    for (EACH_TYPE) {
        for (EACH_SHAPE) {
            fill(client, type, "old", shape->count, shape->size);
            expect(client, "EXPIRE old 1000", ":1");
            expect(client, "RENAME old new", "+OK");
            expect(client, "EXISTS old", ":0");
            assert_string_equal(ask(client, "TYPE new")->str, type->name);
            assert_whole(client, type, "new", shape->count, shape->size);
            assert_in_range(ask_integer(client, "TTL new"), 900, 1000);
        }
    }
}

TEST(a_deadline_outlasts_growth_and_ends_the_whole_collection)
{
    struct client *client = connect_to_new();

    for (EACH_TYPE) {
        fill(client, type, "key", 1, 20);
        expect(client, "EXPIRE key 1000", ":1");
        add(client, type, "key", (struct elements){1, 2999, 20});
        assert_in_range(ask_integer(client, "TTL key"), 900, 1000);
        assert_whole(client, type, "key", 3000, 20);
        expect(client, "PEXPIRE key 1", ":1");
        wait_until(ask_integer(client, "DBSIZE") == 0);
        assert_int_equal(count_of(client, type, "key"), 0);
    }
    assert_int_equal(info_number(client, "expired_keys"), COUNT_OF(types));
}

static bool aborts_a_watcher(struct client *client, const char *command)
{
    expect(client, "WATCH key", "+OK");
    assert_int_not_equal(ask(client, command)->type, REDIS_REPLY_ERROR);
    expect(client, "MULTI", "+OK");
    return ask(client, "EXEC")->type == REDIS_REPLY_NIL;
}

TEST(watchers_see_changes_and_nothing_else)
{
    static const char *const steps[][4] = {
        /* adds, changes nothing, removes, changes nothing */
        {"HSET key f v", "HSETNX key f w", "HDEL key f", "HDEL key f"},
        {"LPUSH key v", "LPOP key 0", "RPOP key", "LINDEX key 0"},
        {"SADD key m", "SADD key m", "SPOP key", "SREM key absent"},
        {"ZADD key 1 m", "ZADD key 1 m", "ZPOPMIN key", "ZREMRANGEBYSCORE key -2 -1"},
    };
    struct client *client = connect_to_new();

    for (EACH_TYPE) {
        for (EACH_SHAPE) {
            ask(client, "DEL key");
            fill(client, type, "key", shape->count, shape->size);
            for (int step = 0; step < 4; step++)
                assert_int_equal(aborts_a_watcher(client, steps[type - types][step]), !(step % 2));
        }
    }
}

TEST(a_scan_finds_every_element_while_the_collection_grows)
{
    enum { COUNT = 3000 };
    struct client *client = connect_to_new();

    for (EACH_TYPE) {
        bool seen[COUNT] = {0};
        char cursor[32] = "0";
        int steps = 0;

        if (!type->scan)
            continue;
        fill(client, type, type->name, COUNT, NUMBER_SIZE);
        do {
            const redisReply *reply = ask(client, "%s %s %s", type->scan, type->name, cursor);
            const redisReply *found = reply->element[1];

            for (size_t i = 0; i < found->elements; i += type == SET ? 1 : 2) {
                long number = strtol(found->element[i]->str, NULL, 10);

                if (number < COUNT)
                    seen[number] = true;
            }
            snprintf(cursor, sizeof(cursor), "%s", reply->element[0]->str);
            add(client, type, type->name, (struct elements){COUNT + 3 * steps++, 3, NUMBER_SIZE});
        } while (strcmp(cursor, "0") != 0);
        assert_null(memchr(seen, false, COUNT));
        assert_true(steps > 10);
    }
}

TEST(spop_removes_just_what_it_returns)
{
    struct client *client = connect_to_new();

    for (int count = 10; count <= 3000; count += 2990) {
        char popped[3000] = {0};

        fill(client, SET, "key", count, NUMBER_SIZE);
        for (int left = count, wanted = 1; left; wanted *= 2) {
            const redisReply *reply = ask(client, "SPOP key %d", wanted);

            assert_int_equal(reply->elements, wanted < left ? wanted : left);
            for (size_t i = 0; i < reply->elements; i++, left--)
                assert_false(popped[strtol(reply->element[i]->str, NULL, 10)]++);
            assert_int_equal(count_of(client, SET, "key"), left);
        }
        expect(client, "EXISTS key", ":0");
    }
}

TEST(spop_can_leave_any_member)
{
    struct client *client = connect_to_new();
    bool left[4] = {0};

    /* Chance alone fails this once in 10^24 times. */
    for (int round = 0; round < 200; round++) {
        expect(client, "SADD key 0 1 2 3", ":4");
        ask(client, "SPOP key 3");
        left[ask(client, "SPOP key")->str[0] - '0'] = true;
    }
    assert_null(memchr(left, false, sizeof(left)));
}

static const char *name_of(const struct type *type, const struct elements *shape)
{
    static char name[32];

    snprintf(name, sizeof(name), "%s:%td", type->name, shape - shapes);
    return name;
}

static void save_every_shape(void)
{
    fresh_folder();
    struct server *server = start_warm("");
    struct client *client = client_connect(server);

    for (EACH_TYPE) {
        for (EACH_SHAPE) {
            fill(client, type, name_of(type, shape), shape->count, shape->size);
            assert_reply(ask(client, "EXPIRE %s 1000", name_of(type, shape)), ":1");
        }
    }
    server_stop(server);
}

TEST(every_shape_comes_back_after_a_restart)
{
    save_every_shape();
    struct client *client = client_connect(start_warm("--shards 7"));

    for (EACH_TYPE) {
        for (EACH_SHAPE) {
            assert_whole(client, type, name_of(type, shape), shape->count, shape->size);
            assert_in_range(ask_integer(client, "TTL %s", name_of(type, shape)), 900, 1000);
        }
    }
}

TEST(a_restart_leaves_out_whole_what_passes_max_value_size)
{
    save_every_shape();
    struct server *server = start_warm("--max-value-size 48kb");
    struct client *client = client_connect(server);

    assert_contains(server_log(server), "left out 12 keys whose values exceed max-value-size");
    expect(client, "DBSIZE", ":4");
    for (EACH_TYPE)
        assert_whole(client, type, name_of(type, shapes), shapes->count, shapes->size);
}

TEST(a_bare_benchmark_runs_to_the_end)
{
    struct outcome outcome =
        run_shell("exec redis-benchmark -p %d -n 300", server_start("--maxmemory 64mb")->port);

    assert_int_equal(outcome.status, 0);
    assert_contains(outcome.output, "====== ZPOPMIN");
    assert_contains(outcome.output, "====== MSET");
    assert_null(strcasestr(outcome.output, "error"));
    assert_null(strcasestr(outcome.output, "warning"));
}

TEST(members_that_differ_only_at_their_ends_are_scanned_a_few_at_a_time)
{
    static const size_t sizes[] = {5000, 16 * KIB, 20000, 30000};
    static char member[30000];
    struct client *client = client_connect(server_start("--maxmemory 64mb"));

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (int again = 0; again < 2; again++) {
            for (int number = 0; number < 50; number++) {
                member[sizes[i] - 1] = (char)number;
                assert_int_equal(ask_integer(client, "SADD set %b", member, sizes[i]), !again);
            }
        }
        assert_in_range(ask(client, "SSCAN set 0 COUNT 5")->element[1]->elements, 5, 6);
        expect(client, "DEL set", ":1");
    }
}

TEST(a_large_intersection_is_counted_up_to_its_limit)
{
    struct client *client = client_connect(server_start("--maxmemory 32mb"));

    add(client, SET, "a", (struct elements){0, 3000, NUMBER_SIZE});
    add(client, SET, "b", (struct elements){1000, 3000, NUMBER_SIZE});
    add(client, ZSET, "z", (struct elements){0, 2500, NUMBER_SIZE});
    expect(client, "SINTERCARD 2 a b", ":2000");
    expect(client, "SINTERCARD 2 a b LIMIT 700", ":700");
    expect(client, "ZINTERCARD 3 a b z LIMIT 1", ":1");
    expect(client, "ZINTERCARD 3 a b z LIMIT 1501", ":1500");
}
