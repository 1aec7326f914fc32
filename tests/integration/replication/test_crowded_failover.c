/* A full copy, WAIT and FAILOVER, with a thousand clients in a full cache. */
#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/replication/crowd.h"
#include "tests/integration/replication/pair.h"

#define FLAGS "--maxmemory %d --compression no --maxmemory-policy %s"

enum { MAXMEMORY = 32 * MIB, VALUE_SIZE = 2000 };

static struct keys others;

static void write_others(const struct node *node, int bytes)
{
    others = keys_filling(bytes, VALUE_SIZE, keys_end(others));
    others.ttl_ms = 1000000;
    write_keys(node->server, others);
}

static void run_round(const struct node *primary)
{
    crowd_send();
    write_others(primary, 100 * KIB);
    crowd_check();
}

static void fail_over_with(const char *policy)
{
    struct crowd *crowd = crowd_start();
    struct node primary = node_start(FLAGS, MAXMEMORY, policy);
    struct node replica = node_start(FLAGS, MAXMEMORY, policy);
    struct relay *relay = relay_start(primary.server);

    crowd->home = primary.server->port;
    write_others(&primary, MAXMEMORY);
    crowd_add_slow_clients(primary.server);
    run_round(&primary);

    relay->allowance = 0;
    node_follow(&replica, relay->port);
    for (int i = 0; i < 10; i++) {
        relay->allowance += 20 * KIB;
        run_round(&primary);
    }
    assert_true(node_says(&replica, "master_link_status:down"));
    crowd->waits = true;
    crowd_send();
    relay->allowance = UNLIMITED;
    crowd_check();
    for (int i = 0; i < 3; i++) {
        crowd_compare(replica.client);
        run_round(&primary);
    }
    assert_int_equal(info_number(primary.client, "sync_full"), 1);
    assert_int_equal(crowd->disconnections, 0);

    crowd->waits = false;
    crowd_send();
    expect(primary.client, "FAILOVER", "+OK");
    crowd->home = replica.server->port;
    crowd_check();
    wait_until((crowd_send(), crowd_check(), crowd->disconnections));
    for (int i = 0; i < 3; i++)
        run_round(&replica);
    crowd->waits = true;
    run_round(&replica);
    node_reconnect(&primary);
    crowd_compare(primary.client);
    assert_peak_within(primary.server, MAXMEMORY);
    assert_peak_within(replica.server, MAXMEMORY);
}

TEST(a_thousand_clients_lose_no_write)
{
    fail_over_with("plrum");
}

TEST(a_thousand_clients_are_served_while_keys_with_a_ttl_can_be_evicted)
{
    fail_over_with("volatile-lru");
}
