/* What clients see when a second node joins, and then of the two. A cluster takes seconds to form,
 * so this is one test. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/checks/tls_checks.h"
#include "tests/integration/cluster/etcd_server.h"

enum { KEYS = 24, SLOTS = 16384 };

#define LOGIN "AUTH secret"
#define ALL_KEYS_ARE_INVALID ">2\r\n$10\r\ninvalidate\r\n_\r\n"

struct node {
    struct tls_server tls;
    struct client *client;
};

/* Clients that use the slot of {N} on the first node, before the second joins. */
struct users_of_slot {
    struct client *poppers[2], *subscriber, *watcher;
};

static struct client *log_in(const struct node *node)
{
    struct client *client = client_connect(node->tls.server);

    expect(client, LOGIN, "+OK");
    return client;
}

/* The nodes log in to each other as the user "node". */
static struct node start_node(const struct etcd_server *etcd, const char *settings)
{
    char flags[2 * KIB];

    snprintf(flags, sizeof flags,
             "--bind 127.0.0.1 --cluster-enabled yes %s --requirepass secret --masteruser node "
             "--masterauth other --cluster-announce-hostname localhost --tls-auth-clients no "
             "--user node on '>other' +cluster %s",
             etcd->flags, settings);

    struct node node = {tls_server_start(flags), NULL};

    node.client = log_in(&node);
    expect(node.client, "ACL SETUSER app on >word ~{* &news +@all -@dangerous", "+OK");
    return node;
}

static struct users_of_slot use_slot(const struct node *node, int tag)
{
    struct users_of_slot users = {{log_in(node), log_in(node)}, log_in(node), log_in(node)};

    assert_reply(ask(node->client, "SET {%d} %d", tag, tag), "+OK");
    for (size_t i = 0; i < COUNT_OF(users.poppers); i++) {
        enqueue(users.poppers[i], "BLPOP {%d}list 0", tag);
        client_flush(users.poppers[i]);
    }
    assert_reply(ask(users.subscriber, "SSUBSCRIBE {%d}", tag)->element[2], ":1");
    assert_reply(ask(users.watcher, "WATCH {%d}absent", tag), "+OK");
    return users;
}

static bool share_the_slots(const struct node nodes[2])
{
    for (int i = 0; i < 2; i++) {
        if (info_number(nodes[i].client, "cluster_own_slots") < SLOTS * 45 / 100 ||
            info_number(nodes[i].client, "cluster_handovers"))
            return false;
    }
    return true;
}

/* A subscriber of the newcomer gets an unbroken run of the messages, while the keys are copied. */
static void publish_through_join(const struct node nodes[2], struct client *subscriber)
{
    int count = 0;

    wait_until(ask(nodes[0].client, "PUBLISH news %d", ++count) && share_the_slots(nodes));
    assert_reply(ask(nodes[0].client, "PUBLISH news %d", ++count), ":0");
    for (long next = strtol(next_reply(subscriber)->element[2]->str, NULL, 10); next < count;)
        assert_int_equal(strtol(next_reply(subscriber)->element[2]->str, NULL, 10), ++next);
}

static void check_slot_that_stayed(const struct node *node, struct users_of_slot *users, int tag)
{
    assert_reply(ask(node->client, "RPUSH {%d}list x x", tag), ":2");
    for (size_t i = 0; i < COUNT_OF(users->poppers); i++)
        assert_reply(next_reply(users->poppers[i])->element[1], "x");
    assert_reply(ask(node->client, "SPUBLISH {%d} hello", tag), ":1");
    assert_reply(next_reply(users->subscriber)->element[2], "hello");
    expect(users->watcher, "MULTI", "+OK");
    expect(users->watcher, "EXEC", "[]");
}

static void check_slot_that_left(const struct node nodes[2], struct users_of_slot *users, int tag)
{
    struct client *old = nodes[0].client, *new = nodes[1].client;
    long long slot = ask_integer(old, "CLUSTER KEYSLOT %d", tag);
    char moved[64];

    snprintf(moved, sizeof moved, "-MOVED %lld 127.0.0.1:%d", slot, nodes[1].tls.server->port);
    assert_reply(ask(old, "GET {%d}", tag), moved);
    assert_int_equal(strtol(ask(new, "GET {%d}", tag)->str, NULL, 10), tag);
    assert_reply(ask(old, "CLUSTER COUNTKEYSINSLOT %lld", slot), ":0");
    assert_reply(ask(new, "CLUSTER COUNTKEYSINSLOT %lld", slot), ":1");
    for (size_t i = 0; i < COUNT_OF(users->poppers); i++)
        assert_reply(next_reply(users->poppers[i]), moved);

    assert_reply(next_reply(users->subscriber)->element[0], "sunsubscribe");
    assert_reply(ask(users->subscriber, "SSUBSCRIBE {%d}", tag), moved);
    assert_reply(ask(old, "SPUBLISH {%d} hello", tag), moved);
    assert_reply(ask(new, "SPUBLISH {%d} hello", tag), ":0");

    assert_reply(ask(new, "SET {%d}absent now", tag), "+OK");
    expect(users->watcher, "MULTI", "+OK");
    expect(users->watcher, "EXEC", "(nil)");

    expect(old, "MULTI", "+OK");
    assert_reply(ask(old, "SET {%d} stale", tag), moved);
    assert_error(ask(old, "EXEC"), "EXECABORT");
    assert_reply(ask(old, "EVAL %s 1 {%d}", "return 1", tag), moved);
    assert_error(ask(old, "EVAL %s 0 {%d}", "return redis.call('get', ARGV[1])", tag), "non local");
}

/* `tag` is on the second node. */
static void check_addresses(const struct node nodes[2], int tag)
{
    char script[256], address[64];

    snprintf(script, sizeof script,
             "redis-cli $tls --no-auth-warning --user app --pass word get {%d}", tag);
    snprintf(address, sizeof address, " 127.0.0.1:%d\n", nodes[1].tls.port);
    assert_contains(run_with_tls(&nodes[0].tls, script).output, address);
    expect(nodes[0].client, "CONFIG SET cluster-preferred-endpoint-type unknown-endpoint", "+OK");
    snprintf(address, sizeof address, " :%d", nodes[1].tls.server->port);
    assert_error(ask(nodes[0].client, "GET {%d}", tag), address);
    expect(nodes[0].client, "CONFIG SET cluster-preferred-endpoint-type hostname", "+OK");
    snprintf(address, sizeof address, " localhost:%d", nodes[1].tls.server->port);
    assert_error(ask(nodes[0].client, "GET {%d}", tag), address);
    snprintf(address, sizeof address, "localhost\n%d\n", nodes[1].tls.port);
    assert_contains(run_with_tls(&nodes[0].tls, "redis-cli $tls -a secret cluster slots").output,
                    address);
}

static void check_users(const struct node *node)
{
    struct client *app = log_in(node);

    expect(app, "AUTH app word", "+OK");
    assert_int_equal(ask(app, "CLUSTER SHARDS")->elements, 2);
    assert_error(ask(app, "GET other"), "NOPERM");
    assert_error(ask(app, "PUBLISH other x"), "NOPERM");
    assert_error(ask(app, "CLUSTER RELAY other x"), "NOPERM");
    assert_error(ask(app, "CLUSTER FORGET x"), "NOPERM");
    assert_error(ask(client_connect(node->tls.server), "GET {0}"), "NOAUTH");
}

/* What is undone is not sent. */
static void check_publishing(struct client *publisher, struct client *subscribers[2])
{
    expect(publisher, "PUBLISH news 1", ":1");
    expect(publisher, "MULTI", "+OK");
    expect(publisher, "PUBLISH news 2", "+QUEUED");
    expect(publisher, "PUBLISH news 3", "+QUEUED");
    expect(publisher, "EXEC", "[:1, :1]");
    assert_reply(ask(publisher, "EVAL %s 0", "return redis.call('publish', 'news', 4)"), ":1");
    assert_error(ask(publisher, "EVAL %s 0",
                     "redis.call('publish', 'news', 'undone') return string.rep('x', 2^30)"),
                 "script stopped");
    expect(publisher, "PUBLISH news 5", ":1");
    for (int i = 0; i < 2 * 5; i++)
        assert_int_equal(strtol(next_reply(subscribers[i / 5])->element[2]->str, NULL, 10),
                         i % 5 + 1);
    assert_int_equal(info_number(publisher, "cluster_lost_messages"), 0);
}

TEST(clients_follow_their_slots_to_a_second_node)
{
    struct etcd_server etcd = {0};
    struct users_of_slot users[KEYS];
    int moved_tag = -1, stayed = 0;

    etcd_server_start(&etcd);

    struct node nodes[2] = {start_node(&etcd, "--snapshot-file ignored")};
    struct wire *tracker = wire_connect(nodes[0].tls.server);

    expect(nodes[0].client, "CONFIG GET protected-mode", "[protected-mode, private]");
    expect(nodes[0].client, "CONFIG GET snapshot-file", "[snapshot-file, ]");
    wait_until(info_number(nodes[0].client, "cluster_up") &&
               info_number(nodes[0].client, "cluster_own_slots") == SLOTS);
    for (int tag = 0; tag < KEYS; tag++)
        users[tag] = use_slot(&nodes[0], tag);
    wait_until(info_number(nodes[0].client, "blocked_clients") == 2 * KEYS);
    wire_say(tracker, "HELLO 3 AUTH default secret\r\nCLIENT TRACKING ON\r\nGET {0}\r\n");
    wire_reply(tracker);
    wire_expect(tracker, "+OK\r\n$1\r\n0\r\n");

    nodes[1] = start_node(&etcd, "");

    struct client *subscribers[2] = {log_in(&nodes[0]), log_in(&nodes[1])};

    expect(subscribers[1], "SUBSCRIBE news", "[subscribe, news, :1]");
    publish_through_join(nodes, subscribers[1]);
    wire_expect(tracker, ALL_KEYS_ARE_INVALID);
    for (int tag = 0; tag < KEYS; tag++) {
        if (ask(nodes[0].client, "GET {%d}", tag)->type == REDIS_REPLY_ERROR) {
            check_slot_that_left(nodes, &users[tag], moved_tag = tag);
        } else {
            check_slot_that_stayed(&nodes[0], &users[tag], tag);
            stayed++;
        }
    }
    assert_in_range(stayed, 1, KEYS - 1);
    expect(subscribers[0], "SUBSCRIBE news", "[subscribe, news, :1]");
    for (int i = 0; i < 2; i++)
        check_publishing(nodes[i].client, subscribers);
    check_addresses(nodes, moved_tag);
    check_users(&nodes[0]);
    server_stop_all();
    etcd_server_stop(&etcd);
}
