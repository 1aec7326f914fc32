/* What docs/replication.md promises between two plruds, case by case. */
#include <signal.h>
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/checks/tls_checks.h"
#include "tests/integration/replication/pair.h"
#include "tests/integration/support/daemon.h"

enum { SMALL = 16 * MIB, VALUE_SIZE = 10 * KIB };

static struct pair start_pair(const char *primary_flags, const char *replica_flags)
{
    struct node primary = node_start("%s", primary_flags);

    return pair_through_relay(primary, node_start("%s", replica_flags));
}

static void fill(const struct node *node, const char *prefix, size_t bytes)
{
    fill_keys(node->client, prefix, 0, (int)(bytes / VALUE_SIZE), VALUE_SIZE);
}

static struct wire *connect_and_ping(const struct node *node)
{
    struct wire *wire = wire_connect(node->server);

    wire_say(wire, "PING\r\n");
    wire_expect(wire, "+PONG\r\n");
    return wire;
}

static void expect_of_memcached(const struct node *node, const char *request, const char *line)
{
    struct wire *wire = wire_connect(&node->memcached);

    wire_say(wire, request);
    assert_contains(wire_line(wire), line);
    wire_close(wire);
}

/* The link. */

TEST(role_and_info_describe_both_ends)
{
    struct node primary = node_start(" ");
    struct pair pair = pair_directly(primary, node_start("--replica-priority 7"));
    struct client *replica = pair.replica.client;
    char text[128];

    wait_until(info_number(replica, "slave_repl_offset") ==
               info_number(primary.client, "master_repl_offset"));
    snprintf(text, sizeof text, "[slave, 127.0.0.1, :%d, connected, :%lld]", primary.server->port,
             info_number(replica, "slave_repl_offset"));
    expect(replica, "ROLE", text);
    assert_int_equal(info_number(replica, "master_port"), primary.server->port);
    assert_int_equal(info_number(replica, "slave_priority"), 7);
    snprintf(text, sizeof text, "master_replid:%s", info_text(primary.client, "master_replid"));
    assert_true(node_says(&pair.replica, text));

    const redisReply *role = ask(primary.client, "ROLE");

    assert_reply(role->element[0], "master");
    assert_int_equal(strtol(role->element[2]->element[0]->element[1]->str, NULL, 10),
                     pair.replica.server->port);
    snprintf(text, sizeof text, "slave0:ip=127.0.0.1,port=%d,state=online,",
             pair.replica.server->port);
    assert_true(node_says(&primary, text));
    assert_contains(ask(primary.client, "CLIENT LIST TYPE replica")->str, "flags=S");
    assert_contains(ask(replica, "CLIENT LIST TYPE master")->str, "flags=M");
}

TEST(a_short_break_resumes_and_a_long_one_copies_again)
{
    struct pair pair = start_pair("--repl-backlog-size 256kb", "");

    expect(pair.primary.client, "SELECT 3", "+OK");
    pair.relay->allowance = 10;
    for (int i = 0; i < 3; i++)
        ask(pair.primary.client, "RPUSH list %d", i);
    relay_cut(pair.relay);
    pair_settle(&pair);
    assert_int_equal(pair_compare(&pair, 3, false), 1);
    assert_int_equal(info_number(pair.primary.client, "sync_partial_ok"), 1);
    assert_int_equal(info_number(pair.primary.client, "sync_full"), 1);

    pair.relay->allowance = 0;
    relay_cut(pair.relay);
    wait_until(node_says(&pair.primary, "connected_slaves:0"));
    fill(&pair.primary, "key:", 2 * MIB);
    pair_settle(&pair);
    assert_true(pair_compare(&pair, 0, false) > 0);
    assert_int_equal(info_number(pair.primary.client, "sync_full"), 2);
}

TEST(the_link_is_compressed_and_carries_only_the_change_to_a_large_key)
{
    enum { ELEMENTS = 5000 };
    struct pair pair = start_pair("", "");
    struct client *primary = pair.primary.client;

    ask(primary, "EVAL %s 0 %d",
        "for i = 1, ARGV[1] do redis.call('hset', 'hash', i, i) "
        "redis.call('rpush', 'list', i) redis.call('zadd', 'zset', i, i) end",
        ELEMENTS);
    expect(primary, "SETRANGE text 500000 x", ":500001");
    expect(primary, "WAIT 1 0", ":1");

    long long offset = info_number(primary, "master_repl_offset");

    assert_in_range(pair.relay->allowance, UNLIMITED - offset / 2, UNLIMITED - 1);
    expect(primary, "HSET hash 7 seven", ":0");
    expect(primary, "LPOP list", "1");
    expect(primary, "LREM list 1 2500", ":1");
    expect(primary, "ZINCRBY zset 1 7", "8");
    expect(primary, "APPEND text y", ":500002");
    expect(primary, "RENAME hash other", "+OK");
    assert_in_range(info_number(primary, "master_repl_offset") - offset, 1, KIB);
    pair_settle(&pair);
    assert_int_equal(pair_compare(&pair, 0, false), 4);
}

TEST(a_slow_replica_is_dropped_and_copies_again_with_both_inside_maxmemory)
{
    struct pair pair = start_pair("--maxmemory 16mb", "--maxmemory 16mb");

    pair.relay->allowance = 0;
    fill(&pair.primary, "key:", 2 * SMALL);
    wait_until(strstr(server_log(pair.primary.server), "dropped, since it is further behind"));
    pair_settle(&pair);
    assert_true(pair_compare(&pair, 0, true) > SMALL / VALUE_SIZE / 8);
    assert_true(info_number(pair.primary.client, "sync_full") > 1);
    assert_peak_within(pair.primary.server, SMALL);
    assert_peak_within(pair.replica.server, SMALL);
}

static int fill_until_refused(const struct node *node)
{
    int keys = 0;

    while (ask(node->client, "SET %d %b", keys, filler(), (size_t)VALUE_SIZE)->type !=
           REDIS_REPLY_ERROR)
        keys++;
    return keys;
}

TEST(a_full_primary_that_may_not_evict_sends_its_longest_element_and_a_copy)
{
    struct node primary = node_start("--maxmemory 16mb --maxmemory-policy noeviction");

    assert_reply(ask(primary.client, "HSET hash field %b", filler(), (size_t)SMALL / 8), ":1");

    int keys = 1 + fill_until_refused(&primary);

    assert_int_equal(ask(primary.client, "HGET hash field")->len, SMALL / 8);

    struct pair pair = pair_directly(primary, node_start(" "));

    assert_int_equal(pair_compare(&pair, 0, false), keys);
    assert_peak_within(primary.server, SMALL);
}

/* No other key is as long as this one, so its entry needs a new page. */
TEST(a_new_key_is_not_refused_for_the_room_that_its_own_element_will_need)
{
    struct node node = node_start("--maxmemory 32mb --maxmemory-policy noeviction");

    fill_until_refused(&node);
    for (size_t key = 0; key < 9 * MIB / VALUE_SIZE; key++)
        ask(node.client, "DEL %d", (int)key);
    assert_reply(ask(node.client, "HSET %0200d field %b", 0, filler(), (size_t)4 * MIB), ":1");
    assert_int_equal(ask(node.client, "HGET %0200d field", 0)->len, 4 * MIB);
}

TEST(a_link_takes_less_memory_when_maxmemory_is_lowered)
{
    struct pair pair = pair_directly(node_start("--maxmemory 8gb --shards 16"), node_start(" "));
    struct client *primary = pair.primary.client;

    expect(primary, "SET before 1", "+OK");
    wait_until(ask_integer(pair.replica.client, "EXISTS before"));
    expect(primary, "CONFIG SET maxmemory 16mb", "+OK");
    wait_until(info_number(primary, "used_memory") < SMALL / 2);
    assert_reply(ask(primary, "SET after %b", filler(), (size_t)MIB), "+OK");
    wait_until(ask_integer(pair.replica.client, "EXISTS after"));
    assert_int_equal(info_number(primary, "sync_full"), 1);
}

TEST(a_hash_of_long_values_is_copied_in_parts)
{
    struct node primary = node_start("--maxmemory 16mb --maxmemory-policy noeviction");

    for (int i = 0; i < 50; i++)
        assert_reply(ask(primary.client, "HSET hash %d %b", i, filler(), (size_t)100 * KIB), ":1");
    fill_until_refused(&primary);
    expect(pair_directly(primary, node_start(" ")).replica.client, "HLEN hash", ":50");
    assert_int_equal(info_number(primary.client, "sync_full"), 1);
}

TEST(a_hash_that_is_stored_small_is_copied_in_parts)
{
    static char text[100 * KIB];
    struct node primary = node_start("--maxmemory 20mb");

    memset(text, '{', sizeof text);
    for (int i = 0; i < 300; i++) /* so that there is a dictionary */
        ask(primary.client, "SET %d %b", i, text, sizeof text);
    fill(&primary, "key:", 2 * SMALL);
    for (int i = 0; i < 90; i++)
        ask(primary.client, "HSET hash %d %b", i, text, sizeof text);
    assert_in_range(ask_integer(primary.client, "MEMORY USAGE hash"), 1, 128 * KIB);
    expect(pair_directly(primary, node_start(" ")).replica.client, "HLEN hash", ":90");
    assert_int_equal(info_number(primary.client, "sync_full"), 1);
}

TEST(either_end_gives_up_on_a_dead_peer)
{
    struct pair gone_replica = pair_directly(node_start(" "), node_start(" "));
    struct pair gone_primary = pair_directly(node_start(" "), node_start(" "));

    kill(gone_replica.replica.server->process.pid, SIGSTOP);
    kill(gone_primary.primary.server->process.pid, SIGSTOP);
    expect(gone_replica.primary.client, "CONFIG SET repl-timeout 1", "+OK");
    expect(gone_primary.replica.client, "CONFIG SET repl-timeout 1", "+OK");
    wait_until(node_says(&gone_replica.primary, "connected_slaves:0"));
    wait_until(node_says(&gone_primary.replica, "master_link_status:down"));
    expect(gone_primary.replica.client, "GET key", "(nil)");
    expect(gone_primary.replica.client, "CONFIG SET replica-serve-stale-data no", "+OK");
    assert_error(ask(gone_primary.replica.client, "GET key"), "MASTERDOWN");
    kill(gone_replica.replica.server->process.pid, SIGCONT);
    kill(gone_primary.primary.server->process.pid, SIGCONT);
    pair_settle(&gone_replica);
    pair_settle(&gone_primary);
}

TEST(a_replica_logs_in_as_a_user_with_the_documented_rights)
{
    struct node primary = node_start(" ");
    struct node replica = node_start("--masteruser copier --masterauth wrong");

    expect(primary.client, "ACL SETUSER copier on >secret +psync +replconf +ping", "+OK");
    expect(primary.client, "CONFIG SET requirepass other", "+OK");
    expect(primary.client, "AUTH other", "+OK");
    expect(primary.client, "SET key value", "+OK");
    node_follow(&replica, primary.server->port);
    wait_until(strstr(server_log(replica.server), "it has refused masterauth: WRONGPASS"));
    assert_error(ask(replica.client, "GET key"), "MASTERDOWN");
    expect(replica.client, "CONFIG SET masterauth secret", "+OK");
    pair_settle(&(struct pair){primary, replica, NULL});
    expect(replica.client, "GET key", "value");

    expect(primary.client, "ACL DELUSER copier", ":1");
    wait_until(node_says(&replica, "master_link_status:down"));
    assert_reply(ask(replica.client, "CONFIG SET masteruser %s masterauth other", ""), "+OK");
    pair_settle(&(struct pair){primary, replica, NULL});
}

static struct node start_tls_replica(const struct tls_server *tls, const char *authority)
{
    return node_start(
        "--replicaof 127.0.0.1 %d --tls-replication yes --tls-cert-file %s/client.crt "
        "--tls-key-file %s/client.key --tls-ca-cert-file %s/%s.crt",
        tls->port, tls->folder, tls->folder, tls->folder, authority);
}

TEST(a_replica_with_tls_follows_only_a_primary_that_it_trusts)
{
    char flags[KIB];

    snprintf(flags, sizeof flags, "--dir %s", temporary_folder());

    struct tls_server tls = tls_server_start(flags);
    struct node primary = {tls.server, .client = client_connect(tls.server)};

    fill(&primary, "old:", 2 * MIB);

    struct node doubter = start_tls_replica(&tls, "client");
    struct pair pair = {primary, start_tls_replica(&tls, "server"), NULL};

    fill(&primary, "new:", MIB);
    pair_settle(&pair);
    assert_int_equal(pair_compare(&pair, 0, false), ask_integer(primary.client, "DBSIZE"));
    wait_until(strstr(server_log(doubter.server), "certificate verify failed"));
    assert_int_equal(info_number(primary.client, "connected_slaves"), 1);
}

TEST(a_replica_passes_its_copy_and_the_changes_on)
{
    struct node primary = node_start(" "), middle = node_start(" "), last = node_start(" ");
    struct client *listener;

    expect(primary.client, "RPUSH list a", ":1");
    node_follow(&last, middle.server->port);
    pair_directly(primary, middle);
    wait_until(node_says(&last, "master_link_status:up") &&
               ask(last.client, "LLEN list")->integer == 1);
    listener = client_connect(last.server);
    expect(listener, "SUBSCRIBE news", "[subscribe, news, :1]");
    expect_of_memcached(&primary, "set flagged 42 0 1\r\nx\r\n", "STORED");
    expect(primary.client, "MSET gone:1 1 gone:2 2", "+OK");
    expect(primary.client, "FLUSHMATCH gone:*", "+OK");
    expect(primary.client, "LINSERT list BEFORE a b", ":2");
    expect(primary.client, "COPY list list DB 1", ":1");
    ask(primary.client, "PUBLISH news done");
    assert_reply(next_reply(listener), "[message, news, done]");
    assert_int_equal(pair_compare(&(struct pair){primary, last, NULL}, 0, false), 2);
    assert_int_equal(pair_compare(&(struct pair){primary, last, NULL}, 1, false), 1);
}

/* Waiting for replicas. */

TEST(wait_counts_the_replicas_that_have_the_write)
{
    struct pair pair = start_pair("", "");
    struct client *primary = pair.primary.client, *waiter = client_connect(pair.primary.server);

    pair.relay->allowance = 0;
    expect(waiter, "SET key value", "+OK");
    expect(waiter, "WAIT 1 20", ":0");
    expect(waiter, "MULTI", "+OK");
    expect(waiter, "WAIT 1 0", "+QUEUED");
    expect(waiter, "EXEC", "[:0]");
    enqueue(waiter, "WAIT 1 0");
    client_flush(waiter);
    wait_until(info_number(primary, "waiting_for_replicas") == 1);
    pair.relay->allowance = UNLIMITED;
    assert_reply(next_reply(waiter), ":1");
    expect(pair.replica.client, "GET key", "value");
    expect(waiter, "WAIT 2 20", ":1");
    assert_error(ask(pair.replica.client, "WAIT 1 1"), "cannot be used with replica");
}

TEST(min_replicas_to_write_refuses_writes_in_both_protocols)
{
    struct node primary = node_start("--min-replicas-to-write 1");

    assert_error(ask(primary.client, "SET key 1"), "NOREPLICAS");
    assert_error(ask(primary.client, "EVAL %s 0", "redis.call('set', 'key', 1)"), "NOREPLICAS");
    expect_of_memcached(&primary, "set key 0 0 1\r\n1\r\n", "SERVER_ERROR");
    expect(primary.client, "GET key", "(nil)");

    struct pair pair = pair_directly(primary, node_start(" "));

    expect(primary.client, "SET key 1", "+OK");
    expect(primary.client, "MULTI", "+OK");
    expect(primary.client, "SET key 2", "+QUEUED");
    server_stop(pair.replica.server);
    pair.primary.client = client_connect(primary.server);
    wait_until(node_says(&pair.primary, "connected_slaves:0"));
    assert_error(ask(primary.client, "EXEC"), "NOREPLICAS");
    expect(primary.client, "GET key", "1");
}

TEST(a_clean_stop_waits_for_the_replica)
{
    struct pair pair = start_pair("", "");
    struct wire *client = connect_and_ping(&pair.primary);

    pair.relay->allowance = 0;
    fill(&pair.primary, "key:", 2 * MIB);

    long long keys = ask_integer(pair.primary.client, "DBSIZE");

    kill(pair.primary.server->process.pid, SIGTERM);
    wire_expect_closed(client);
    assert_false(process_has_exited(&pair.primary.server->process));
    pair.relay->allowance = UNLIMITED;
    assert_int_equal(process_wait(&pair.primary.server->process), 0);
    assert_int_equal(ask_integer(pair.replica.client, "DBSIZE"), keys);
}

/* Changing roles. */

/* Increments until the server hangs up or refuses, and returns the last value that it gave. */
static long long count_until_refused(struct wire *wire)
{
    char line[128];

    for (long long last = 0;; last = strtoll(line + 1, NULL, 10)) {
        if (!wire_try_send(wire, "INCR count\r\n", strlen("INCR count\r\n")) ||
            !fgets(line, sizeof line, wire->input) || *line != ':')
            return last;
    }
}

TEST(failover_there_and_back_loses_no_acknowledged_write_and_needs_no_copy)
{
    struct pair pair = pair_directly(node_start(" "), node_start(" "));

    for (int turn = 0; turn < 4; turn++) {
        struct wire *writer = connect_and_ping(&pair.primary);
        long long before = ask_integer(pair.primary.client, "INCR count");

        fill(&pair.primary, "key:", MIB);
        enqueue(pair.primary.client, "WAIT 2 20");
        enqueue(pair.primary.client, "FAILOVER");
        client_flush(pair.primary.client);

        long long last = count_until_refused(writer);

        pair = (struct pair){pair.replica, pair.primary, NULL};
        wait_until(strstr(server_log(pair.primary.server), "now a primary") &&
                   count_occurrences(server_log(pair.replica.server), "from where") > turn / 2);
        node_reconnect(&pair.primary);
        node_reconnect(&pair.replica);
        assert_true(ask_integer(pair.primary.client, "INCR count") > (last ? last : before));
        pair_settle(&pair);
        assert_true(pair_compare(&pair, 0, false) > 1);
    }
    assert_int_equal(info_number(pair.primary.client, "sync_full"), 1);
    assert_int_equal(info_number(pair.replica.client, "sync_full"), 0);
}

TEST(a_failover_that_waits_holds_writes_until_it_is_aborted_or_times_out)
{
    struct pair pair = start_pair("", "");
    struct client *primary = pair.primary.client, *writer = client_connect(pair.primary.server);

    pair.relay->allowance = 0;
    expect(writer, "INCR count", ":1");
    expect(primary, "FAILOVER", "+OK");
    expect(primary, "CLIENT UNPAUSE", "+OK");
    enqueue(writer, "INCR count");
    client_flush(writer);
    wait_until(info_number(primary, "waiting_for_pause") == 1);
    expect(primary, "GET count", "1");
    assert_error(ask(primary, "REPLICAOF NO ONE"), "while failing over");
    expect(primary, "FAILOVER ABORT", "+OK");
    assert_reply(next_reply(writer), ":2");

    expect(primary, "FAILOVER TIMEOUT 20", "+OK");
    expect(writer, "INCR count", ":3");
    assert_string_equal(info_text(primary, "master_failover_state"), "no-failover");
    pair_settle(&pair);
    expect(pair.replica.client, "GET count", "3");
}

TEST(a_replica_that_is_not_whole_serves_nothing_and_is_not_promoted)
{
    struct node primary = node_start(" "), replica = node_start(" ");
    struct relay *relay = relay_start(primary.server);

    fill(&primary, "key:", 4 * MIB);
    relay->allowance = 64 * KIB;
    node_follow(&replica, relay->port);
    wait_until(relay->allowance <= 0 && node_says(&replica, "master_sync_in_progress:1"));
    assert_error(ask(replica.client, "GET key:0"), "LOADING");
    assert_int_equal(info_number(replica.client, "slave_priority"), 0);
    assert_true(node_says(&primary, "state=send_bulk"));
    expect(primary.client, "WAIT 1 1", ":0");
    server_stop(primary.server);
    relay_cut(relay);
    wait_until(node_says(&replica, "master_sync_in_progress:0"));
    assert_error(ask(replica.client, "GET key:0"), "LOADING");
    assert_error(ask(replica.client, "REPLICAOF NO ONE"), "not whole");
    expect(replica.client, "REPLICAOF NO ONE FORCE", "+OK");
    expect(replica.client, "DBSIZE", ":0");
    expect(replica.client, "SET key value", "+OK");
}

TEST(a_change_of_role_disconnects_the_other_clients)
{
    struct node primary = node_start(" "), replica = node_start(" ");
    struct wire *blocked = wire_connect(replica.server), *idle = connect_and_ping(&replica);

    wire_say(blocked, "BLPOP list 0\r\n");
    wait_until(info_number(replica.client, "blocked_clients") == 1);
    pair_directly(primary, replica);
    wire_expect_closed(blocked);
    wire_expect_closed(idle);
    idle = connect_and_ping(&replica);
    expect(replica.client, "REPLICAOF NO ONE", "+OK");
    wire_expect_closed(idle);
}

/* A replica. */

TEST(a_replica_refuses_writes_by_every_path)
{
    struct pair pair = start_pair("", "");
    struct client *replica = pair.replica.client;

    expect_of_memcached(&pair.primary, "set key 42 0 1\r\n1\r\n", "STORED");
    pair_settle(&pair);
    assert_error(ask(replica, "SET key 2"), "READONLY");
    assert_error(ask(replica, "BLPOP list 0"), "READONLY");
    assert_error(ask(replica, "FLUSHMATCH *"), "READONLY");
    assert_error(ask(replica, "EVAL %s 0", "redis.call('del', 'key')"), "READONLY");
    expect(replica, "MULTI", "+OK");
    assert_error(ask(replica, "DEL key"), "READONLY");
    assert_error(ask(replica, "EXEC"), "EXECABORT");
    for (const char *const *request =
             (const char *const[]){"set key 0 0 1\r\n2\r\n", "delete key\r\n", "incr key 1\r\n",
                                   "touch key 1\r\n", "gat 1 key\r\n", "mg key T1\r\n",
                                   "mg new N10\r\n", "md key I\r\n", "flush_all\r\n",
                                   "flush_all 1\r\n", NULL};
         *request; request++)
        expect_of_memcached(&pair.replica, *request, "SERVER_ERROR");
    assert_reply(ask(replica, "EVAL %s 0", "return redis.call('get', 'key')"), "1");
    expect_of_memcached(&pair.replica, "gets key\r\n", "VALUE key 42 1 ");
    assert_int_equal(pair_compare(&pair, 0, false), 1);
}

TEST(a_replica_serves_messages_events_and_tracking)
{
    struct pair pair = start_pair("", "--notify-keyspace-events E$");
    struct client *listener = client_connect(pair.replica.server);
    struct wire *tracker = wire_connect(pair.replica.server);

    wire_say(tracker, "HELLO 3\r\nCLIENT TRACKING ON\r\nGET key\r\n");
    wire_reply(tracker);
    wire_expect(tracker, "+OK\r\n_\r\n");
    expect(listener, "PSUBSCRIBE *", "[psubscribe, *, :1]");
    expect(pair.replica.client, "PUBLISH local 1", ":1");
    assert_reply(next_reply(listener), "[pmessage, *, local, 1]");
    expect(pair.primary.client, "PUBLISH remote 2", ":0");
    assert_reply(next_reply(listener), "[pmessage, *, remote, 2]");
    expect(pair.primary.client, "SET key value", "+OK");
    assert_reply(next_reply(listener), "[pmessage, *, __keyevent@0__:set, key]");
    wire_expect(tracker, ">2\r\n$10\r\ninvalidate\r\n*1\r\n$3\r\nkey\r\n");
}

TEST(keys_that_are_evicted_for_a_link_have_their_events)
{
    struct node primary = node_start("--maxmemory 16mb --notify-keyspace-events Ee");
    struct client *listener = client_connect(primary.server);

    expect(listener, "SUBSCRIBE __keyevent@0__:evicted", "[subscribe, __keyevent@0__:evicted, :1]");
    fill(&primary, "key:", SMALL);

    struct pair pair = pair_directly(primary, node_start(" "));

    fill(&primary, "more:", SMALL / 2);
    pair_settle(&pair);
    for (long long left = info_number(primary.client, "evicted_keys"); left > 0; left--)
        assert_string_equal(next_reply(listener)->element[0]->str, "message");
}

TEST(a_replica_hides_what_has_expired_but_leaves_the_decision_to_its_primary)
{
    struct pair pair = start_pair("", "");
    struct client *primary = pair.primary.client, *replica = pair.replica.client;
    const char *persist = "return {redis.call('persist', 'key'), "
                          "redis.call('hpersist', 'hash', 'fields', 1, 'a')[1]}";
    const char *prepare = "redis.call('set', 'key', 1, 'px', ARGV[1]) "
                          "redis.call('hset', 'hash', 'a', 1, 'b', 2) "
                          "redis.call('hpexpire', 'hash', ARGV[1], 'fields', 1, 'a')";

    /* On a busy machine the deadlines may pass too early, and longer ones are then tried. */
    for (int msec = 200, is_saved = false; !is_saved; msec *= 2) {
        ask(primary, "EVAL %s 0 %d", prepare, msec);
        pair_settle(&pair);
        pair.relay->allowance = 0;
        is_saved = ask(primary, "EVAL %s 0", persist)->element[0]->integer == 1;
    }
    wait_until(!ask_integer(replica, "EXISTS key") && ask_integer(replica, "HLEN hash") == 1);
    expect(replica, "KEYS *", "[hash]");
    pair_settle(&pair);
    expect(replica, "GET key", "1");
    expect(replica, "HGET hash a", "1");
}

TEST(a_smaller_replica_never_holds_half_a_value)
{
    struct pair pair = start_pair("--maxmemory 128mb", "--maxmemory 16mb --maxmemory-policy lru");
    struct client *primary = pair.primary.client, *replica = pair.replica.client;

    expect(primary, "HSET hash a 1", ":1");
    expect(primary, "HSET twin a 1", ":1");
    expect(primary, "SADD lost a", ":1");
    expect(primary, "RPUSH list a", ":1");
    assert_reply(ask(primary, "SET text %b", filler(), (size_t)KIB), "+OK");
    for (char prefix[] = "a"; *prefix < 'e'; ++*prefix) {
        fill(&pair.primary, prefix, SMALL / 2);
        pair_settle(&pair);
    }
    expect(replica, "EXISTS hash twin lost list text", ":0");
    expect(primary, "HSET hash b 2", ":1");
    expect(primary, "RPUSH list b", ":2");
    expect(primary, "APPEND text x", ":1025");
    expect(primary, "SADD kept b", ":1");
    expect(primary, "SUNIONSTORE union kept lost", ":2");
    /* That a key is missing from one database says nothing of another. */
    expect(primary, "SELECT 1", "+OK");
    expect(primary, "SET twin 1", "+OK");
    expect(primary, "DEL twin", ":1");
    expect(primary, "SELECT 0", "+OK");
    expect(primary, "HSET twin b 2", ":1");
    pair_settle(&pair);
    expect(replica, "EXISTS hash twin list text union", ":0");
    expect(replica, "SMEMBERS kept", "[b]");
    assert_int_equal(info_number(replica, "replica_lacks_keys"), 1);

    expect(primary, "DEL hash", ":1");
    expect(primary, "HSET hash c 3", ":1");
    pair_settle(&pair);
    expect(replica, "HGETALL hash", "[c, 3]");
    assert_peak_within(pair.replica.server, SMALL);
}

/* The last in the chain hears of the reads from the one in the middle. */
TEST(replicas_that_evict_keep_the_keys_that_are_read_on_their_primary)
{
    enum { SESSIONS = 200, STEPS = 48 };
    struct pair pair =
        pair_directly(node_start("--maxmemory 48mb"), node_start("--maxmemory 24mb"));
    struct node last = node_start("--maxmemory 24mb");
    struct client *primary = pair.primary.client, *replicas[] = {pair.replica.client, last.client};

    node_follow(&last, pair.replica.server->port);
    wait_until(node_says(&pair.replica, "state=online"));
    expect(primary, "HSET cart item 1", ":1");
    fill_keys(primary, "session:", 0, SESSIONS, 500);
    fill_keys(primary, "unread:", 0, SESSIONS, 500);
    for (int step = 0; step < STEPS; step++) {
        expect(primary, "HGET cart item", "1");
        for (int i = 0; i < SESSIONS; i++)
            assert_int_equal(ask(primary, "GET session:%d", i)->len, 500);
        fill_keys(primary, "page:", step * 200, 200, 4 * KIB);
        ask(primary, "SET step:%d 1", step);
        wait_until(ask_integer(last.client, "EXISTS step:%d", step));
    }
    for (size_t i = 0; i < COUNT_OF(replicas); i++) {
        assert_int_equal(ask(replicas[i], "KEYS session:*")->elements, SESSIONS);
        assert_in_range(ask(replicas[i], "KEYS unread:*")->elements, 0, SESSIONS / 4);
        expect(replicas[i], "EXISTS cart", ":1");
    }
}

TEST(what_is_too_large_for_a_replica_deletes_its_keys_and_harms_no_other)
{
    enum { PARTS = 6 };
    struct pair pair = start_pair("--maxmemory 256mb", "--maxmemory 16mb");
    struct client *primary = pair.primary.client, *replica = pair.replica.client;

    expect(primary, "MSET first 0 last 0 huge 0 credit 0 debit 0", "+OK");
    pair_settle(&pair);
    pair.relay->allowance = 0;
    assert_reply(ask(primary, "SET huge %b", filler(), (size_t)PARTS * MIB), "+OK");
    expect(primary, "MULTI", "+OK");
    expect(primary, "SET first 1", "+QUEUED");
    for (int i = 0; i < PARTS; i++)
        ask(primary, "SET part:%d %b", i, filler(), (size_t)MIB);
    expect(primary, "SET last 1", "+QUEUED");
    assert_int_equal(ask(primary, "EXEC")->elements, PARTS + 2);
    assert_reply(ask(primary, "MSET credit 1 padding %b debit -1", filler(), (size_t)MIB), "+OK");

    /* The link stalls inside the last transaction. */
    pair.relay->allowance = 2 * PARTS * MIB + MIB / 2;
    wait_until(!ask_integer(replica, "EXISTS last"));
    expect(replica, "MGET huge first credit debit", "[(nil), (nil), 0, 0]");
    pair_settle(&pair);
    expect(replica, "MGET credit debit", "[1, -1]");
    assert_int_equal(info_number(primary, "sync_full"), 1);
    assert_peak_within(pair.replica.server, SMALL);
}

/* A primary that restarts. */

static void start_primary_again(struct node *primary, const char *dir, const char *flags)
{
    daemon_start(primary->server, "'%s' --port %d --threads 2 --maxmemory 32mb --dir %s %s",
                 server_binary(), primary->server->port, dir, flags);
    primary->client = client_connect(primary->server);
}

/* Returns with the primary killed, and its keys in the replica. */
static struct pair start_and_crash(struct server *daemon, const char *dir)
{
    struct node primary = {daemon, .tells_deadlines = true};
    char marker[128];

    *daemon = (struct server){.port = server_spare_port()};
    start_primary_again(&primary, dir, "");
    fill(&primary, "key:", 2 * MIB);
    expect(primary.client, "HSET session user 7", ":1");
    expect(primary.client, "SET lock owner EX 1000", "+OK");

    struct pair pair = pair_through_relay(primary, node_start(" "));

    snprintf(marker, sizeof marker, "%s/plrud-%d.primary", dir, daemon->port);
    wait_until(access(marker, F_OK) == 0);
    pair.relay->allowance = 0;
    daemon_stop(daemon, SIGKILL);
    relay_cut(pair.relay);
    return pair;
}

static void assert_keys_come_back(struct pair *pair)
{
    long long keys = ask_integer(pair->replica.client, "DBSIZE");

    pair_settle(pair);
    expect(pair->primary.client, "HGET session user", "7");
    expect(pair->primary.client, "SET lock other NX", "(nil)");
    assert_int_equal(pair_compare(pair, 0, false), keys);
    assert_int_equal(info_number(pair->primary.client, "sync_full"), 0);
    daemon_stop(pair->primary.server, SIGTERM);
}

TEST(a_primary_that_is_killed_and_restarted_takes_its_keys_back)
{
    const char *dir = temporary_folder();
    struct server daemon;
    struct pair pair = start_and_crash(&daemon, dir);

    start_primary_again(&pair.primary, dir, "");
    assert_error(ask(pair.primary.client, "SET lock other NX"), "LOADING");
    assert_keys_come_back(&pair);
}

TEST(a_primary_whose_snapshot_is_damaged_takes_its_keys_back)
{
    const char *dir = temporary_folder();
    struct server daemon;
    struct pair pair = start_and_crash(&daemon, dir);
    char flags[256];

    snprintf(flags, sizeof flags, "--snapshot-file %s/s", dir);
    assert_int_equal(run_shell("head -c 100 tests/fixtures/version-5.snapshot >%s/s", dir).status,
                     0);
    start_primary_again(&pair.primary, dir, flags);
    assert_keys_come_back(&pair);
}

TEST(a_recovery_that_breaks_late_is_tried_again)
{
    enum { AWAITED_MSEC = 3000 };
    const char *dir = temporary_folder();
    struct server daemon;
    struct pair pair = start_and_crash(&daemon, dir);

    pair.relay->allowance_to_primary = 64 * KIB;
    start_primary_again(&pair.primary, dir, "");
    pair.relay->allowance = UNLIMITED;
    wait_until(pair.relay->allowance_to_primary <= 0);
    usleep(AWAITED_MSEC * 1000);
    relay_cut(pair.relay);
    pair.relay->allowance_to_primary = UNLIMITED;
    assert_keys_come_back(&pair);
}

TEST(a_primary_that_imports_a_dump_keeps_it)
{
    const char *dir = temporary_folder();
    struct server daemon;
    struct pair pair = start_and_crash(&daemon, dir);
    char flags[256];

    snprintf(flags, sizeof flags, "--import tests/fixtures/rdb/valkey-9.1.rdb --snapshot-file %s/s",
             dir);
    start_primary_again(&pair.primary, dir, flags);
    pair_settle(&pair);
    expect(pair.primary.client, "EXISTS session", ":0");
    expect(pair.replica.client, "EXISTS session", ":0");
    assert_true(ask_integer(pair.replica.client, "DBSIZE") > 0);
    daemon_stop(&daemon, SIGTERM);
}
