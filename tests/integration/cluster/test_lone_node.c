/* A node that has every slot, beside a Redis that has too; and the settings that a node refuses. */
#include <signal.h>

#include "tests/integration/checks/peer_checks.h"
#include "tests/integration/support/daemon.h"

#define NODE "--maxmemory 32mb --cluster-enabled yes "
#define ANNOUNCED "--cluster-announce-ip 127.0.0.2 --cluster-announce-port 7000 "
#define NAMED "--cluster-announce-hostname localhost "

struct pair {
    struct client *ours, *theirs;
    struct wire *our_wire, *their_wire;
    enum redis_version version;
};

/* Each line is an inline command. */
static void compare(const struct pair *pair, const char *lines)
{
    for (size_t len; *lines; lines += len) {
        len = strcspn(lines, "\n") + 1;
        wire_send(pair->our_wire, lines, len);
        wire_send(pair->their_wire, lines, len);

        struct bytes got = wire_reply(pair->our_wire), expected = wire_reply(pair->their_wire);

        if (strcmp(got.data, expected.data) != 0)
            fail_test("%.*sexpected %s\n     got %s", (int)len, lines, expected.data, got.data);
    }
}

static void compare_slots_of_keys(const struct pair *pair)
{
    struct random random = random_seeded();
    char key[100];

    for (size_t i = 0; i < 40 * sizeof key; i++) {
        size_t len = i % sizeof key;

        random_fill(&random, key, len);
        for (size_t braces = len ? random_below(&random, 6) : 0; braces; braces--)
            key[random_below(&random, len)] = "{}"[random_below(&random, 2)];
        if (ask_integer(pair->ours, "CLUSTER KEYSLOT %b", key, len) !=
            ask_integer(pair->theirs, "CLUSTER KEYSLOT %b", key, len))
            fail_test("another slot for %s", printable(key, len));
    }
    compare(pair, "CLUSTER KEYSLOT {}a\nCLUSTER KEYSLOT a{}{b}\nCLUSTER KEYSLOT {{a}}\n"
                  "CLUSTER KEYSLOT }a{\nCLUSTER KEYSLOT {{{{{{{{{{{{{{{}\n");
}

/* Redis says which of these arguments give a command several keys. */
static void compare_every_command_across_slots(const struct pair *pair)
{
    static const char *const shapes[] = {
        "a b",     "a b c",        "a b c d",   "a b c d e", "2 a b",   "2 a b MIN",  "a 1 b",
        "a 2 b c", "1 2 a b LEFT", "a STORE b", "{a}x {b}x", "a 1 b 2", "{a}1 {a}2 b"};
    const redisReply *names = ask(pair->ours, "COMMAND LIST");
    char line[128];
    int compared = 0;

    for (size_t i = 0; i < names->elements * COUNT_OF(shapes); i++) {
        const char *name = names->element[i / COUNT_OF(shapes)]->str;
        const char *shape = shapes[i % COUNT_OF(shapes)];

        snprintf(line, sizeof line, "COMMAND GETKEYS %s %s", name, shape);

        const redisReply *keys = ask(pair->theirs, line);

        /* The two keys of one slot could make a pop block. */
        if (keys->type != REDIS_REPLY_ARRAY || keys->elements < (strstr(shape, "{a}2") ? 3 : 2))
            continue;
        snprintf(line, sizeof line, "%s %s\n", name, shape);
        compare(pair, line);
        compared++;
    }
    assert_true(compared > 200);
    compare(pair, "SSUBSCRIBE a b\nMSET {a}1 b {a}2 c\nMGET {a}1 {a}2 a\nRENAME {a}1 a\n"
                  "ZUNIONSTORE {z}1 2 {z}2 {z}3 WEIGHTS 1 2\nZUNION 3 a b\nEVAL x 3 a b\n");
}

static void compare_transactions(const struct pair *pair)
{
    compare(pair, "FLUSHALL\nMULTI\nSET a 1\nSET b 2\nEXEC\nEXISTS a\nEXEC\n"
                  "MULTI\nSET a 1\nMGET a b\nEXEC\nEXISTS a\n"
                  "MULTI\nPING\nSET a 1\nINCR {a}n\nDBSIZE\nPUBLISH b x\nEXEC\n"
                  "MULTI\nGET a\nSPUBLISH b x\nEXEC\n"
                  "MULTI\nGET a\nEVAL \"return 1\" 1 b\nEXEC\n"
                  "MULTI\nSET a 2\nSELECT 1\nEXEC\n"
                  "MULTI\nSET a 3\nMOVE a 1\nSWAPDB 0 1\nEXEC\n"
                  "WATCH a\nWATCH b\nMULTI\nGET a\nEXEC\n"
                  "WATCH a\nMULTI\nGET a\nGET b\nEXEC\nSET a 4\nMULTI\nGET a\nEXEC\n");
}

#define GET_BOTH "return {redis.call('get', 'a'), redis.call('get', 'b')}\""

static void compare_scripts(const struct pair *pair)
{
    compare(pair, "SET a 1\nSET b 2\n"
                  "EVAL \"" GET_BOTH " 0\nEVAL \"" GET_BOTH " 1 c\n"
                  "EVAL \"#!lua\\n" GET_BOTH " 0\nEVAL \"#!lua\\n" GET_BOTH " 1 a\n"
                  "EVAL \"#!lua\\nreturn redis.call('get', 'a')\" 1 b\n"
                  "EVAL \"#!lua\\nreturn redis.call('get', 'a')\" 0\n"
                  "EVAL \"#!lua\\nreturn redis.call('get', 'b')\" 0\n"
                  "EVAL \"#!lua\\nreturn redis.pcall('spublish', 'b', 'x')\" 1 a\n"
                  "EVAL_RO \"#!lua flags=no-writes\\n" GET_BOTH " 0\n"
                  "EVAL \"#!lua flags=allow-cross-slot-keys\\n" GET_BOTH " 1 c\n"
                  "EVAL \"#!lua flags=allow-cross-slot-keys\\nreturn 1\" 2 a b\n"
                  "SCRIPT LOAD \"#!lua flags=no-cluster\\nreturn 1\"\n"
                  "EVAL \"#!lua flags=no-cluster\\nreturn 1\" 0\n"
                  "EVAL_RO \"#!lua flags=no-cluster\\nreturn 1\" 0\n"
                  "EVAL \"return redis.call('select', 1)\" 0\n"
                  "EVAL \"return redis.call('move', 'a', 1)\" 0\n");
    /* Redis 7.0 has another text for this error. */
    assert_error(ask(pair->ours, "EVAL %s 0", "return redis.call('mget', 'a', 'b')"), "same slot");
    if (pair->version >= REDIS_7_4)
        compare(pair, "EVAL \"return redis.call('mget', 'a', 'b')\" 0\n");
}

static void compare_sorting(const struct pair *pair)
{
    compare(pair, "RPUSH {l} 1 2\nMSET {l}1 9 {l}2 8\nSORT {l} DESC STORE {l}out\n"
                  "SORT {l} BY nosort\n");
    expect(pair->ours, "SORT {l} BY {l}* GET {l}* GET #", "[8, 2, 9, 1]");
    assert_error(ask(pair->ours, "SORT {l} BY *{l}"), "BY option of SORT denied in Cluster mode");
    if (pair->version >= REDIS_7_4)
        compare(pair, "SORT {l} BY {l}* GET {l}*\nSORT {l} BY w*\nSORT {l} GET {m}*\n"
                      "SORT_RO {l} GET *{l}\nSORT {l} BY {l*}\nSORT {l} GET {}*\n");
}

static void compare_the_rest(const struct pair *pair)
{
    compare(pair, "FLUSHALL\nSET a 1\nSELECT 0\nSELECT 1\nSELECT 99\nSELECT -1\nSELECT x\n"
                  "COPY a {a}2 DB 0\nMOVE a 0\nSWAPDB 0 0\n"
                  "REPLICAOF NO ONE\nREADONLY\nREADWRITE\nASKING\n"
                  "SET b 1\nCLUSTER COUNTKEYSINSLOT 15495\nCLUSTER COUNTKEYSINSLOT 0\n"
                  "CLUSTER COUNTKEYSINSLOT 16384\nCLUSTER COUNTKEYSINSLOT -1\n"
                  "CLUSTER COUNTKEYSINSLOT x\nCLUSTER GETKEYSINSLOT 3300 5\n"
                  "CLUSTER GETKEYSINSLOT 3300 0\nCLUSTER GETKEYSINSLOT 3300 -1\n"
                  "CLUSTER GETKEYSINSLOT 16384 1\nCLUSTER GETKEYSINSLOT 1 x\n"
                  "MULTI\nCLUSTER COUNTKEYSINSLOT 15495\nCLUSTER GETKEYSINSLOT 3300 5\nEXEC\n"
                  "EVAL \"return redis.call('cluster', 'keyslot', 'a')\" 0\n"
                  "CLUSTER\nCLUSTER ODD\nCLUSTER KEYSLOT\nCLUSTER SLOTS 1\n"
                  "CLUSTER REPLICAS nobody\nCLUSTER SLAVES nobody\n");
    expect(pair->ours, "COPY a {a}3 DB 1", "-ERR DB index is out of range"); /* as in 7.4 */
    assert_error(ask(pair->ours, "FAILOVER"), "not allowed in cluster mode");
    assert_int_equal(ask(pair->ours, "CLUSTER GETKEYSINSLOT 15495 1")->elements, 1);
    assert_string_equal(info_text(pair->ours, "redis_mode"), info_text(pair->theirs, "redis_mode"));
    assert_int_equal(info_number(pair->ours, "cluster_enabled"), 1);
    assert_reply(ask(pair->ours, "HELLO")->element[9], ask(pair->theirs, "HELLO")->element[9]->str);
}

/* The reply, without the id of the node. */
static const char *map_of(struct client *client, struct wire *wire, const char *form, char *text)
{
    const char *id = ask(client, "CLUSTER MYID")->str;

    dprintf(wire->fd, "CLUSTER %s\n", form);
    snprintf(text, KIB, "%s", wire_reply(wire).data);
    memset(strstr(text, id), '-', strlen(id));
    return text;
}

static void compare_maps(const struct pair *pair)
{
    static const char *const forms[] = {"SLOTS", "SHARDS", "NODES"};
    char ours[KIB], theirs[KIB];

    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_string_equal(map_of(pair->ours, pair->our_wire, forms[i], ours),
                            map_of(pair->theirs, pair->their_wire, forms[i], theirs));
}

TEST(a_lone_node_answers_as_redis_does)
{
    struct server redis = {.port = server_spare_port()}, *node = server_start(NODE ANNOUNCED NAMED);

    daemon_start(&redis,
                 "%s --bind 127.0.0.1 --port %d --cluster-port %d --dir %s --save '' --hz 100 "
                 "--cluster-announce-bus-port 17000 " NODE ANNOUNCED NAMED,
                 environment("REDIS_SERVER", "build/peers/redis-server"), redis.port,
                 server_spare_port(), temporary_folder());

    struct pair pair = {client_connect(node), client_connect(&redis), wire_connect(node),
                        wire_connect(&redis), version_of_redis(&redis)};

    expect(pair.theirs, "CLUSTER ADDSLOTSRANGE 0 16383", "+OK");
    compare_slots_of_keys(&pair);
    wait_until(strstr(ask(pair.theirs, "CLUSTER INFO")->str, "cluster_state:ok"));

    const char *info = ask(pair.ours, "CLUSTER INFO")->str;

    assert_memory_equal(info, pair.theirs->reply->str, strlen(info));
    compare_every_command_across_slots(&pair);
    compare_transactions(&pair);
    compare_scripts(&pair);
    compare_sorting(&pair);
    compare_the_rest(&pair);
    compare_maps(&pair);
    compare(&pair, "CONFIG SET cluster-preferred-endpoint-type unknown-endpoint\n");
    compare_maps(&pair);
    compare(&pair, "CONFIG SET cluster-preferred-endpoint-type hostname\n");
    wire_say(pair.our_wire, "HELLO 3\n");
    wire_say(pair.their_wire, "HELLO 3\n");
    wire_reply(pair.our_wire);
    wire_reply(pair.their_wire);
    compare_maps(&pair);
    daemon_stop(&redis, SIGTERM);
}

TEST(settings_for_a_cluster_do_not_stop_a_single_server)
{
    expect(client_connect(server_start("--cluster-preferred-endpoint-type unknown-endpoint "
                                       "--cluster-announce-ip '<ip>' --cluster-announce-port 0")),
           "PING", "+PONG");
}

TEST(a_lone_node_gives_the_address_at_which_it_was_reached)
{
    struct server *node = server_start(NODE);
    const redisReply *owner = ask(client_connect(node), "CLUSTER SLOTS")->element[0]->element[2];

    assert_reply(owner->element[0], "127.0.0.1");
    assert_int_equal(owner->element[1]->integer, node->port);
}

TEST(a_lone_node_restarts_warm)
{
    const char *folder = temporary_folder();
    struct server *node = server_start(NODE "--snapshot-file %s/keys", folder);

    expect(client_connect(node), "SET a 1", "+OK");
    server_stop(node);
    expect(client_connect(server_start(NODE "--snapshot-file %s/keys", folder)), "GET a", "1");
}

TEST(keys_of_a_slot_are_counted_among_many)
{
    struct client *client = client_connect(server_start(NODE));

    fill_keys(client, "{a}", 0, 30000, 1);
    fill_keys(client, "{b}", 0, 20000, 1);
    expect(client, "CLUSTER COUNTKEYSINSLOT 15495", ":30000");
    assert_int_equal(ask(client, "CLUSTER GETKEYSINSLOT 3300 19999")->elements, 19999);
    assert_int_equal(ask(client, "CLUSTER GETKEYSINSLOT 3300 99999")->elements, 20000);
}

TEST(settings_that_a_node_cannot_keep_are_refused)
{
    static const char *const cases[][2] = {
        {"--replicaof '127.0.0.1 1'", "cannot be a replica"},
        {"--cluster-enabled no", "needs cluster-enabled yes"},
        {"--port 0 --unixsocket socket", "needs port or tls-port"},
        {"--memcached-port 11211", "memcached's clients cannot be redirected"},
        {"--memcached-unixsocket socket", "memcached's clients cannot be redirected"},
        {"--import dump.rdb", "a node of a cluster starts empty"},
        {"--cluster-etcd-password word", "needs cluster-etcd-user"},
        {"--cluster-etcd 127.0.0.1:1", "cluster-etcd"},
        {"--cluster-etcd https://127.0.0.1:1 --cluster-etcd-ca-cert-file none", "ca-cert-file"},
        {"--cluster-name a/b", "cluster-name must have"},
        {"--cluster-announce-ip 'a b'", "cluster-announce-ip is not"},
        {"--cluster-announce-hostname 'a b'", "cluster-announce-hostname is not"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct outcome outcome =
            run_shell("%s --check-config " NODE "--cluster-etcd http://127.0.0.1:%d %s",
                      server_binary(), server_spare_port(), cases[i][0]);

        assert_contains(outcome.output, cases[i][1]);
        assert_int_not_equal(outcome.status, 0);
    }
    assert_int_equal(
        run_shell("%s --check-config " NODE "--cluster-etcd https://127.0.0.1:1", server_binary())
            .status,
        0);
    assert_contains(run_shell("%s --check-config " NODE
                              "--cluster-etcd 'http://127.0.0.1:1 http://127.0.0.1:2'",
                              server_binary())
                        .output,
                    "is valid");
    assert_contains(run_shell("exec %s " NODE
                              "--port %d --bind -127.0.0.1 --cluster-etcd 127.0.0.1:1",
                              server_binary(), server_spare_port())
                        .output,
                    "is not like http://host");
}
