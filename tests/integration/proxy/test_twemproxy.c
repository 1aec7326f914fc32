/* conf/twemproxy.yml with three nodes behind it, and what docs/scaling.md says of them. */
#include <signal.h>

#include "tests/integration/proxy/traffic.h"

enum { VICTIM = 1, BATCHES_PER_PHASE = 20, WRITES_WHILE_AWAY = 20 };

static void run_batches(struct traffic *traffic, int count)
{
    while (count--) {
        traffic_send(traffic);
        traffic_check(traffic);
    }
}

static int key_of_victim(const struct traffic *traffic)
{
    int key = 0;

    while (traffic->keys[key].node != VICTIM)
        key++;
    return key;
}

static bool write_reaches(struct traffic *traffic, int key, struct client *node)
{
    return traffic_write(traffic, key) && version_on(node, key) == traffic->keys[key].sent;
}

static bool rejoins_under_load(struct traffic *traffic, struct client *victim)
{
    run_batches(traffic, 1);
    return write_reaches(traffic, key_of_victim(traffic), victim);
}

static void lose_a_node_and_get_it_back(enum protocol protocol)
{
    struct deployment deployment = {0};
    struct traffic traffic;

    deployment_start(&deployment);
    traffic_start(&traffic, &deployment, protocol);
    run_batches(&traffic, BATCHES_PER_PHASE);

    /* Stop the node first, so that it is sure to die with requests unanswered. */
    traffic.unreliable_node = VICTIM;
    kill(deployment.nodes[VICTIM].process.pid, SIGSTOP);
    traffic_send(&traffic);
    daemon_stop(&deployment.nodes[VICTIM], SIGKILL);
    traffic_check(&traffic);
    run_batches(&traffic, BATCHES_PER_PHASE);
    assert_true(traffic.failures > 0);

    deployment_start_node(&deployment, VICTIM);
    struct client *victim = client_connect(&deployment.nodes[VICTIM]);
    wait_until(rejoins_under_load(&traffic, victim));
    for (int key = 0; key < KEYS; key++)
        if (traffic.keys[key].node == VICTIM)
            assert_true(write_reaches(&traffic, key, victim));

    traffic.unreliable_node = NO_NODE;
    run_batches(&traffic, BATCHES_PER_PHASE);
    deployment_stop(&deployment);
}

TEST(a_node_is_killed_under_resp_load_and_rejoins)
{
    lose_a_node_and_get_it_back(RESP);
}

TEST(a_node_is_killed_under_memcached_load_and_rejoins)
{
    lose_a_node_and_get_it_back(MEMCACHED);
}

TEST(both_pools_put_a_key_on_the_same_node)
{
    struct deployment deployment = {0};
    struct traffic traffic;

    deployment_start(&deployment);
    traffic_start(&traffic, &deployment, MEMCACHED);
    traffic.protocol = RESP;
    traffic.wire = deployment_connect(&deployment, RESP);
    run_batches(&traffic, BATCHES_PER_PHASE);
    deployment_stop(&deployment);
}

/* If a write for an absent node succeeded elsewhere, the node would come back with the old value.
 */
static void write_while_a_node_is_away(enum protocol protocol)
{
    struct deployment deployment = {.warm_restart = true};
    struct traffic traffic;

    deployment_start(&deployment);
    traffic_start(&traffic, &deployment, protocol);
    int key = key_of_victim(&traffic);

    daemon_stop(&deployment.nodes[VICTIM], SIGTERM);
    for (int i = 0; i < WRITES_WHILE_AWAY; i++)
        assert_false(traffic_write(&traffic, key));
    deployment_start_node(&deployment, VICTIM);
    wait_until(traffic_read(&traffic, key) == traffic.keys[key].acknowledged);
    run_batches(&traffic, BATCHES_PER_PHASE);
    deployment_stop(&deployment);
}

TEST(a_node_that_was_away_brings_no_old_value_back)
{
    write_while_a_node_is_away(RESP);
    write_while_a_node_is_away(MEMCACHED);
}

TEST(commands_of_many_keys_are_split_and_tags_keep_keys_together)
{
    struct deployment deployment = {0};

    deployment_start(&deployment);
    struct client *client = client_connect(&deployment.proxy);
    expect(client, "MSET a 1 b 2 c 3 d 4 e 5 f 6", "+OK");
    expect(client, "MGET f e nothing d c b a", "[6, 5, (nil), 4, 3, 2, 1]");
    expect(client, "DEL a b c d e f nothing", ":6");

    fill_keys(client, "{user:7}:", 0, 50, 10);
    for (int node = 0; node < NODES; node++)
        assert_int_equal(ask_integer(client_connect(&deployment.nodes[node]), "DBSIZE") % 50, 0);
    deployment_stop(&deployment);
}

TEST(the_proxy_hangs_up_on_what_it_cannot_route)
{
    static const char *const resp[] = {
        "HELLO 3", "SELECT 1",   "MULTI",        "WATCH a",        "SCAN 0",
        "KEYS *",  "RENAME a b", "MSETNX a 1",   "FLUSHALL",       "DBSIZE",
        "INFO",    "CLIENT ID",  "EXPIRETIME a", "EXPIRE a 10 NX", "CONFIG GET port",
    };
    static const char *const memcached[] = {"mg a v\r\n", "gat 10 a\r\n", "stats\r\n",
                                            "flush_all\r\n", "\x80\x0a"};
    struct deployment deployment = {0};

    deployment_start(&deployment);
    for (size_t i = 0; i < COUNT_OF(resp); i++) {
        struct wire *wire = deployment_connect(&deployment, RESP);
        char *request;

        assert_true(redisFormatCommand(&request, resp[i]) > 0);
        wire_say(wire, request);
        redisFreeCommand(request);
        wire_expect_closed(wire);
    }
    for (size_t i = 0; i < COUNT_OF(memcached); i++) {
        struct wire *wire = deployment_connect(&deployment, MEMCACHED);

        wire_say(wire, memcached[i]);
        wire_expect_closed(wire);
    }
    deployment_stop(&deployment);
}

TEST(redis_auth_guards_the_proxy_and_opens_the_nodes)
{
    struct deployment deployment = {.password = "sesame"};

    deployment_start(&deployment);
    struct client *client = client_connect(&deployment.proxy);
    assert_error(ask(client, "SET key value"), "NOAUTH");
    expect(client, "AUTH sesame", "+OK");
    expect(client, "SET key value", "+OK");
    expect(client, "GET key", "value");
    deployment_stop(&deployment);
}
