/* Pub/sub, keyspace events and MONITOR across workers, and their limits. Their replies are compared
 * with Redis's in compare/test_pushes.c. */
#include <sys/wait.h>
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"

static struct client *subscriber(const struct server *server, const char *channel)
{
    struct client *client = client_connect(server);

    assert_int_equal(ask(client, "SUBSCRIBE %s", channel)->elements, 3);
    return client;
}

static const redisReply *next_payload(struct client *client)
{
    const redisReply *message = next_reply(client);

    assert_int_equal(message->elements, 3);
    return message->element[2];
}

TEST(every_subscriber_gets_each_publishers_messages_in_order)
{
    enum { PUBLISHERS = 4, MESSAGES = 200 };
    struct server *server = server_start("--maxmemory 32mb --threads 4");
    int count = connections_possible(1000 / slowdown());
    struct client **subscribers = calloc(count, sizeof(struct client *)), *publishers[PUBLISHERS];

    for (int i = 0; i < count; i++)
        subscribers[i] = subscriber(server, "news");
    for (int who = 0; who < PUBLISHERS; who++) {
        publishers[who] = client_connect(server);
        for (int i = 0; i < MESSAGES; i++)
            enqueue(publishers[who], "PUBLISH news %d", i * PUBLISHERS + who);
    }
    for (int who = 0; who < PUBLISHERS; who++)
        client_flush(publishers[who]);
    for (int i = 0; i < count; i++) {
        int seen[PUBLISHERS] = {0};

        for (int left = PUBLISHERS * MESSAGES; left; left--) {
            long number = strtol(next_payload(subscribers[i])->str, NULL, 10);

            assert_int_equal(number / PUBLISHERS, seen[number % PUBLISHERS]++);
        }
    }
    assert_int_equal(next_reply(publishers[0])->integer, count);
    free(subscribers);
}

/* The burst is four times maxmemory, from another process, into a full cache. */
TEST(a_prompt_subscriber_survives_a_burst_and_one_that_does_not_read_is_disconnected)
{
    enum { SIZE = 16000, MESSAGES = 8000 };
    struct server *server =
        server_start("--maxmemory 32mb --client-output-buffer-limit 'pubsub 1mb 0 0'");
    struct client *admin = client_connect(server), *publisher = client_connect(server);
    struct client *prompt = subscriber(server, "news");

    subscriber(server, "news");
    write_keys(server, keys_filling(40 * MIB, 1000, 0));

    long long keys = ask_integer(admin, "DBSIZE");
    pid_t child = fork();

    if (!child) {
        for (int i = 0; i < MESSAGES; i++)
            freeReplyObject(
                redisCommand(publisher->context, "PUBLISH news %b", filler(), (size_t)SIZE));
        _exit(0);
    }
    for (int i = 0; i < MESSAGES; i++)
        assert_bulk(next_payload(prompt), filler(), SIZE);
    assert_int_equal(waitpid(child, NULL, 0), child);
    assert_int_equal(info_number(admin, "evicted_subscribers"), 1);
    assert_contains(server_log(server), "unread messages");
    assert_in_range(ask_integer(admin, "DBSIZE"), keys * 92 / 100, keys);
    assert_peak_within(server, 32 * MIB);
}

enum { NOTE_SIZE = 16000 };

/* Returns the number of messages. */
static int publish_bytes(struct client *publisher, const char *channel, size_t bytes)
{
    int count = (int)(bytes / NOTE_SIZE);

    for (int i = 0; i < count; i++)
        ask_integer(publisher, "PUBLISH %s %b", channel, filler(), (size_t)NOTE_SIZE);
    return count;
}

static void expect_notes(struct client *listener, int count)
{
    while (count--)
        assert_bulk(next_payload(listener), filler(), NOTE_SIZE);
}

/* Neither reads. The other subscriber's backlog then takes the total over the limit. */
TEST(a_subscriber_may_fall_behind_and_the_furthest_behind_is_disconnected)
{
    struct server *server = server_start("--maxmemory 256mb");
    struct client *listener = subscriber(server, "news"), *publisher = client_connect(server);
    int count = publish_bytes(publisher, "news", 10000000);

    assert_int_equal(info_number(publisher, "evicted_subscribers"), 0);
    subscriber(server, "other");
    publish_bytes(publisher, "other", 40 * MIB);
    assert_int_equal(info_number(publisher, "evicted_subscribers"), 1);
    expect_notes(listener, count);
}

TEST(client_output_buffer_limit_says_how_far)
{
    struct server *server =
        server_start("--maxmemory 64mb --client-output-buffer-limit 'pubsub 24mb 0 0'");
    struct client *listener = subscriber(server, "news"), *client = client_connect(server);

    write_keys(server, keys_filling(64 * MIB, 4000, 0));
    expect_notes(listener, publish_bytes(client, "news", 20 * MIB));

    assert_reply(ask(client, "CONFIG SET client-output-buffer-limit %s", "pubsub 1mb 0 0"), "+OK");
    while (ask_integer(client, "PUBLISH news %b", filler(), (size_t)NOTE_SIZE))
        assert_true(info_number(client, "mem_unsent_messages") < 2 * MIB);

    assert_reply(ask(client, "CONFIG SET client-output-buffer-limit %s", "pubsub 1gb 1mb 0"),
                 "+OK");
    subscriber(server, "news");
    publish_bytes(client, "news", 20 * MIB);
    wait_until(info_number(client, "evicted_subscribers") == 2);

    assert_reply(ask(client, "CONFIG SET client-output-buffer-limit %s", "pubsub 1gb 0 0"), "+OK");
    subscriber(server, "news");
    publish_bytes(client, "news", 64 * MIB);
    assert_int_equal(info_number(client, "evicted_subscribers"), 3);
    assert_peak_within(server, 64 * MIB);
}

TEST(client_output_buffer_limit_is_written_as_in_redis)
{
    static const char *const bad[][2] = {{"pubsub 1mb 0", "Wrong number of arguments"},
                                         {"pubsub 1 1 1 master 0 0 0", "Invalid client class"},
                                         {"pubsub 1mb 0 -1", "Error in hard, soft"}};
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    assert_reply(
        ask(client, "CONFIG SET client-output-buffer-limit %s", "PUBSUB 2kb 1k 5 replica 3 2 1"),
        "+OK");
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_error(ask(client, "CONFIG SET client-output-buffer-limit %s", bad[i][0]), bad[i][1]);
    assert_string_equal(ask(client, "CONFIG GET client-output-buffer-limit")->element[1]->str,
                        "normal 0 0 0 slave 3 2 1 pubsub 2048 1000 5");
}

/* The subscriber is within its limit, but the publisher waits for its memory. */
TEST(a_subscriber_that_does_not_read_cannot_hold_up_a_cache_that_cannot_evict)
{
    struct server *server = server_start("--maxmemory 32mb --maxmemory-policy noeviction "
                                         "--compression no --notification-memory 100%%");
    struct client *publisher = client_connect(server);

    subscriber(server, "news");
    publish_bytes(publisher, "news", 48 * MIB);
    assert_int_equal(info_number(publisher, "evicted_subscribers"), 1);
    assert_peak_within(server, 32 * MIB);
}

TEST(a_message_of_a_sixteenth_of_maxmemory_passes)
{
    struct server *server = server_start("--maxmemory 128mb");
    struct client *listener = subscriber(server, "news"), *publisher = client_connect(server);

    assert_int_equal(ask_integer(publisher, "PUBLISH news %b", filler(), (size_t)8 * MIB), 1);
    assert_bulk(next_payload(listener), filler(), 8 * MIB);
}

TEST(a_prompt_subscriber_survives_a_burst_from_scripts)
{
    enum { MESSAGES = 1000 };
    struct server *server = server_start("--maxmemory 16mb");
    struct client *listener = subscriber(server, "news"), *publisher = client_connect(server);

    for (int i = 0; i < MESSAGES; i++)
        enqueue(publisher, "EVAL %s 0", "redis.call('publish', 'news', ('x'):rep(60000))");
    client_flush(publisher);
    for (int i = 0; i < MESSAGES; i++)
        assert_int_equal(next_payload(listener)->len, 60000);
}

/* The publisher stays ahead of the subscriber, whose queue is therefore never empty. */
TEST(a_subscriber_that_is_behind_is_kept_and_can_still_send_requests)
{
    enum { MESSAGES = 20000 };
    struct server *server = server_start("--maxmemory 64mb");
    struct client *listener = subscriber(server, "news"), *publisher = client_connect(server);
    int received = 0;

    assert_reply(ask(listener, "PSUBSCRIBE n*"), "[psubscribe, n*, :2]");
    for (int i = 0; i < MESSAGES; i++)
        enqueue(publisher, "EVAL %s 0", "redis.call('publish', 'news', ('x'):rep(10000))");

    pid_t child = fork();

    if (!child) {
        client_flush(publisher);
        _exit(0);
    }
    for (; received < 4000; received++)
        assert_in_range(next_reply(listener)->elements, 3, 4);
    enqueue(listener, "UNSUBSCRIBE news");
    enqueue(listener, "PUNSUBSCRIBE n*");
    enqueue(listener, "PING");
    client_flush(listener);
    while (strcmp(next_reply(listener)->element[0]->str, "punsubscribe") != 0)
        received++;
    assert_reply(next_reply(listener), "+PONG");
    assert_true(received <= MESSAGES);
    assert_int_equal(waitpid(child, NULL, 0), child);
}

TEST(a_prompt_subscriber_survives_the_expiry_of_many_keys)
{
    enum { KEYS = 60000 };
    struct server *server =
        server_start("--maxmemory 16mb --threads 1 --notify-keyspace-events Ex");
    struct client *listener = subscriber(server, "__keyevent@0__:expired");

    assert_reply(ask(client_connect(server), "EVAL %s 0 %d",
                     "for i = 1, ARGV[1] do redis.call('set', 'session:' .. i, 1, 'px', 1) end",
                     KEYS / slowdown()),
                 "(nil)");
    for (int i = 0; i < KEYS / slowdown(); i++)
        assert_contains(next_payload(listener)->str, "session:");
}

TEST(a_large_message_is_stored_once)
{
    enum { SIZE = 1000000, SUBSCRIBERS = 100 };
    struct server *server = server_start("--maxmemory 32mb");
    struct client *publisher = client_connect(server), *subscribers[SUBSCRIBERS];

    for (int i = 0; i < SUBSCRIBERS; i++)
        subscribers[i] = subscriber(server, "news");
    assert_int_equal(ask_integer(publisher, "PUBLISH news %b", filler(), (size_t)SIZE),
                     SUBSCRIBERS);
    for (int i = 0; i < SUBSCRIBERS; i++)
        assert_bulk(next_payload(subscribers[i]), filler(), SIZE);
    assert_error(ask(publisher, "PUBLISH news %b", filler(), (size_t)7 * SIZE / 2),
                 "notification-memory");
    assert_peak_within(server, 32 * MIB);
}

TEST(subscriptions_have_a_limit_and_are_freed)
{
    struct server *server = server_start("--maxmemory 32mb --notification-memory 256kb");
    struct client *client = client_connect(server), *admin = client_connect(server);
    int count = 0;

    while (ask(client, "SUBSCRIBE %01000d", count)->type != REDIS_REPLY_ERROR)
        count++;
    assert_error(client->reply, "notification-memory");
    assert_in_range(count, 200, 256);
    assert_int_equal(info_number(admin, "pubsub_channels"), count);
    expect(client, "RESET", "+RESET");
    assert_int_equal(info_number(admin, "pubsub_channels"), 0);
}

TEST(the_idle_timeout_spares_subscribers_and_waiters)
{
    struct server *server = server_start("--timeout 1");
    struct client *listener = subscriber(server, "news"), *waiter = client_connect(server);

    enqueue(waiter, "BLPOP jobs 0");
    client_flush(waiter);
    wire_expect_closed(wire_connect(server));

    struct client *client = client_connect(server);

    expect(client, "PUBLISH news hello", ":1");
    expect(client, "RPUSH jobs one", ":1");
    assert_reply(next_payload(listener), "hello");
    assert_reply(next_reply(waiter), "[jobs, one]");
}

TEST(each_expired_and_each_evicted_key_is_published)
{
    struct server *server = server_start("--maxmemory 32mb --notify-keyspace-events Exe");
    struct client *client = client_connect(server);
    struct client *expired = subscriber(server, "__keyevent@3__:expired");
    struct client *evicted = subscriber(server, "__keyevent@0__:evicted");

    expect(client, "SELECT 2", "+OK");
    expect(client, "SET session x PX 300", "+OK");
    expect(client, "SWAPDB 2 3", "+OK");
    assert_reply(next_payload(expired), "session");

    write_keys(server, keys_filling(40 * MIB, 2000, 0));

    long long count = info_number(client, "evicted_keys");

    assert_true(count > 1000);
    expect(client, "SELECT 0", "+OK");
    while (count--)
        assert_reply(ask(client, "EXISTS %s", next_payload(evicted)->str), ":0");
}

TEST(a_transaction_publishes_in_order)
{
    struct server *server = server_start("--maxmemory 16mb");
    struct client *listener = subscriber(server, "news"), *client = client_connect(server);

    expect(client, "MULTI", "+OK");
    expect(client, "PUBLISH news one", "+QUEUED");
    assert_reply(ask(client, "EVAL %s 0", "return redis.call('publish', 'news', 'two')"),
                 "+QUEUED");
    expect(client, "EXEC", "[:1, :1]");
    assert_reply(next_payload(listener), "one");
    assert_reply(next_payload(listener), "two");
}

TEST(a_monitor_sees_commands_but_no_password)
{
    struct server *server = server_start("--requirepass secret");
    struct client *monitor = client_connect(server), *client = client_connect(server);

    expect(monitor, "AUTH secret", "+OK");
    expect(monitor, "MONITOR", "+OK");
    expect(client, "AUTH secret", "+OK");
    expect(client, "CONFIG SET requirepass secret", "+OK");
    assert_reply(ask(client, "SET key %b", "a\r\n\"\xff", (size_t)5), "+OK");
    assert_reply(ask(client, "EVAL %s 0", "redis.call('get', 'key')"), "(nil)");
    assert_contains(next_reply(monitor)->str, "] \"AUTH\" \"(redacted)\"");
    assert_contains(next_reply(monitor)->str, "] \"SET\" \"key\" \"a\\r\\n\\\"\\xff\"");
    assert_contains(next_reply(monitor)->str, "] \"EVAL\"");
    assert_contains(next_reply(monitor)->str, " [0 lua] \"get\" \"key\"");
}

/* The line's limit falls on each byte around the end of the long argument in turn. */
TEST(a_monitor_line_that_is_cut_says_so)
{
    static char text[16 * KIB];
    struct server *server = server_start("--maxmemory 16mb");
    struct client *monitor = client_connect(server), *client = client_connect(server);
    int cut = 0;

    memset(text, 'x', sizeof text);
    expect(monitor, "MONITOR", "+OK");
    for (size_t len = sizeof text - 100; len <= sizeof text; len++) {
        assert_reply(ask(client, "EXISTS %b last", text, len), ":0");

        const redisReply *line = next_reply(monitor);
        const char *end = line->str + line->len;

        if (strcmp(end - strlen("\"last\""), "\"last\"") != 0) {
            assert_string_equal(end - strlen("...\""), "...\"");
            cut++;
        }
    }
    assert_in_range(cut, 1, 99);
}
