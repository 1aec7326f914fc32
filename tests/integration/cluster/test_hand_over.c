/* Slots change nodes with their keys, while clients write. The model is a server on its own that
 * gets the same commands, and never evicts. */
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>

#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/checks/tls_checks.h"

/* After tls_checks.h, which has a local variable with the name of its `folder`. */
#include "tests/integration/checks/service_checks.h"
#include "tests/integration/cluster/etcd_server.h"
#include "tests/integration/cluster/side_by_side.h"
#include "tests/integration/compare/grammar.h"
#include "tests/integration/replication/crowd.h"
#include "tests/integration/replication/relay.h"
#include "tests/integration/support/records.h"

enum { MAX_NODES = 3, TAGS = 12, SLOTS = 16384, MAX_HOLD_MSEC = 100, MAX_FIRST_WAIT_MSEC = 1000 };
enum { RECORD_SIZE = 500, RECORDS_AT_ONCE = 250 };

const char side_by_side_prefix[] = "";

static struct etcd_server etcd;
static int maxmemory = 32 * MIB;
static char flags[KIB]; /* for all nodes */
static const char *login = "PING";

static struct node {
    struct server server;
    struct client *client; /* NULL unless it is a member */
} nodes[MAX_NODES];

#define FOR_EACH_NODE(node)                                                  \
    for (struct node * (node) = nodes; (node) < nodes + MAX_NODES; (node)++) \
        if ((node)->client)

/* Writers. Each has the keys of one hash tag, and one request under way. */

static struct writer {
    struct node *node;
    struct wire *wires[MAX_NODES];
    char *request;
    size_t size, replies;
    int64_t sent_at, served_at; /* the latter is when its last request that was served was sent */
} writers[TAGS];

static struct wire *model;
static struct crowd *crowd;
static struct grammar grammar;
static long long requests, redirections, refusals, longest_wait;

/* A key starts with @, which becomes the writer's hash tag. No reply depends on the time, or on the
 * order of a set. */
static const struct rule rules[] = {
    {"d", "0|1|2|3|4|5|6|7|8|9"},
    {"string", "@s{d}"},
    {"hash", "@h|@hash"},
    {"list", "@l|@list"},
    {"set", "@t|@set"},
    {"zset", "@z|@zset"},
    {"any", "{string}|@h|@l|@t|@z|@big|@hash|@list|@n"},
    {"element", "m{d}|m{d}{d}{d}"},
    {"value", "{serial}|{serial}|{serial}~300|{serial}~5000"},
    {"end", "LEFT|RIGHT"},
    {"later", "4000000{serial}"},
    {"write",
     "SET {string} {value}|SET {string} {value} PXAT {later}|GET {string}|DEL {string}|"
     "APPEND {string} {serial}|INCR @n|MSET {string} {serial} {string} {value}|"
     "APPEND @big {serial}|SETRANGE @big 1{d}{d}{d}{d}{d} {serial}|SETBIT @bits {serial} 1|"
     "PEXPIREAT {any} {later}|PERSIST {any}|PEXPIRETIME {any}|RENAME {string} {string}|"
     "HSET {hash} {element} {value}|HDEL {hash} {element}|HINCRBY {hash} n 1|"
     "HPEXPIREAT {hash} {later} FIELDS 1 {element}|HPERSIST {hash} FIELDS 1 {element}|"
     "HSETEX @hash PX {d}1 FIELDS 1 brief {serial}|SET @brief{d} x PX {d}1|"
     "LPUSH {list} {value}|RPUSH {list} {serial} {d}|LPOP {list}|LSET @list {d}{d}{d} x|"
     "LMOVE {list} {list} {end} {end}|LREM {list} 1 {d}|BLPOP @none {list} 0.001|"
     "BLMOVE {list} {list} {end} {end} 0.001|SADD {set} {serial} {element}|"
     "SREM {set} {element}|SMOVE @t @set {element}|ZADD {zset} {serial} {element}|"
     "ZINCRBY {zset} 1.5 {element}|ZPOPMIN {zset}|BZPOPMAX {zset} 0.001|"
     "PFADD @hll {serial}|{seldom}"},
    {"seldom", "COPY @hash @copy REPLACE|SUNIONSTORE @union @t @set|SET @big {serial}~200000|"
               "ZUNIONSTORE @sum 2 @z @zset|LINSERT @list AFTER {d} {serial}|DEL @h @l @t @z"},
    {"unit", "{write}|{write}|{write}|MULTI;{write};{write};{write};EXEC|"
             "EVAL redis.call('incr',KEYS[1])return(redis.pcall(unpack(ARGV))) 1 @n {write}"},
    {0},
};

#define GROW_KEYS                                                                              \
    "EVAL for%20i=1,600%20do%20local%20e=redis.sha1hex(i):rep(6)"                              \
    "redis.call('hset',KEYS[1],'m'..i,e)redis.call('rpush',KEYS[2],e)"                         \
    "redis.call('sadd',KEYS[3],e)redis.call('zadd',KEYS[4],i,e)redis.call('append',KEYS[5],e)" \
    "end 5 @hash @list @set @zset @big"

/* A line for each key: its deadline and its contents, with those of its fields. */
#define DIGEST                                                                                  \
    "EVAL local%20c,k=redis.call,KEYS[1]local%20t,a=c('type',k).ok,%7b%7d"                      \
    "if(t=='hash')then%20c('hdel',k,'brief')for%20_,f%20in%20ipairs(c('hkeys',k))do%20"         \
    "a[#a+1]=f..c('hget',k,f)..c('hpexpiretime',k,'fields',1,f)[1]%20end%20table.sort(a)"       \
    "elseif(t=='set')then%20a=c('smembers',k)table.sort(a)"                                     \
    "elseif(t=='list')then%20a=c('lrange',k,0,-1)"                                              \
    "elseif(t=='zset')then%20a=c('zrange',k,0,-1,'withscores')else%20a[1]=c('get',k)or''end%20" \
    "return%7bk,#a,c('pexpiretime',k),redis.sha1hex(table.concat(a,','))%7d 1 "

/* Commands are separated by semicolons. */
static void prepare(struct writer *writer, const char *template)
{
    char commands[MAX_COMMAND], tagged[MAX_COMMAND], *rest = commands;
    FILE *out = open_memstream(&writer->request, &writer->size);

    grammar_expand(&grammar, template, commands);
    writer->replies = 0;
    for (const char *from; (from = strsep(&rest, ";")); writer->replies++) {
        char *to = tagged;

        for (; *from; from++)
            to += *from == '@' ? sprintf(to, "{%td}", writer - writers) : sprintf(to, "%c", *from);
        grammar_encode(tagged, out);
    }
    fclose(out);
}

static void send_request(struct writer *writer)
{
    while (!writer->node || !writer->node->client)
        writer->node = &nodes[random_below(&grammar.random, MAX_NODES)];

    struct wire **wire = &writer->wires[writer->node - nodes];

    if (!*wire) {
        *wire = wire_connect(&writer->node->server);
        dprintf((*wire)->fd, "%s\r\n", login);

        const char *reply = wire_line(*wire);

        if (*reply != '+')
            fail_test("%s gave %s\n%s", login, reply, server_log(&writer->node->server));
    }
    writer->sent_at = monotonic_ms();
    wire_send(*wire, writer->request, writer->size);
}

static struct node *node_named_in(const char *moved)
{
    for (struct node *node = nodes; node < nodes + MAX_NODES; node++) {
        if (node->server.port == strtol(strrchr(moved, ':') + 1, NULL, 10))
            return node;
    }
    fail_test("no such node: %s", moved);
}

/* Returns the last reply, or NULL if the request must be sent again. TRYAGAIN is allowed only if
 * the machine is so slow that the slot may have been held for all the time that a request may wait.
 */
static const struct bytes *read_replies(struct writer *writer)
{
    static struct bytes reply;
    struct wire *wire = writer->wires[writer->node - nodes];
    bool is_served = true;

    for (size_t i = 0; i < writer->replies; i++) {
        reply = wire_reply(wire);
        if (!strncmp(reply.data, "-MOVED", 6)) {
            writer->node = node_named_in(reply.data);
            redirections++;
            is_served = false;
        } else if (!strncmp(reply.data, "-TRYAGAIN", 9)) {
            assert_true(monotonic_ms() - writer->served_at >= MAX_HOLD_MSEC - 1);
            refusals++;
            is_served = false;
        }
    }
    if (monotonic_ms() - writer->sent_at > longest_wait)
        longest_wait = monotonic_ms() - writer->sent_at;
    return is_served ? &reply : NULL;
}

static void finish_request(struct writer *writer)
{
    const struct bytes *reply;

    while (!(reply = read_replies(writer))) {
        assert_true(monotonic_ms() - writer->served_at < TEST_TIMEOUT_SECONDS * 1000);
        send_request(writer);
    }
    writer->served_at = writer->sent_at;
    for (size_t i = 1; i < writer->replies; i++)
        wire_reply(model);

    struct bytes expected = wire_reply(model);

    if (reply->size != expected.size || memcmp(reply->data, expected.data, expected.size) != 0)
        fail_test("%s\ngave %s\nand not %s\n%s", printable(writer->request, writer->size),
                  printable(reply->data, reply->size), printable(expected.data, expected.size),
                  server_log(&writer->node->server));
    free(writer->request);
    requests++;
}

static void run_round(const char *template)
{
    for (struct writer *writer = writers; writer < writers + TAGS; writer++) {
        prepare(writer, template);
        send_request(writer);
        wire_send(model, writer->request, writer->size);
    }
    for (struct writer *writer = writers; writer < writers + TAGS; writer++)
        finish_request(writer);
}

static void start_writers(void)
{
    model = wire_connect(server_start("--maxmemory 128mb"));
    grammar = (struct grammar){rules, .random = random_seeded()};
    for (struct writer *writer = writers; writer < writers + TAGS; writer++)
        writer->served_at = monotonic_ms();
    run_round(GROW_KEYS);
    longest_wait = 0;
}

static void compare_with_model(void)
{
    char keys[] =
        "s0 s1 s2 s3 s4 s5 s6 s7 s8 s9 h l t z n hash list set zset big bits copy union sum";
    char template[MAX_COMMAND], *rest = keys;

    for (const char *key; (key = strsep(&rest, " "));) {
        snprintf(template, sizeof(template), "%s@%s", DIGEST, key);
        run_round(template);
    }
    run_round("PFCOUNT @hll");
    print_message("%lld requests, %lld MOVED, %lld TRYAGAIN; the longest took %lld ms\n", requests,
                  redirections, refusals, longest_wait);
    assert_true(redirections > TAGS);
}

/* Always true, for use in a wait. */
static bool keep_writing(void)
{
    if (crowd) {
        crowd_send();
        crowd_check();
    }
    if (model) {
        for (int i = 0; i < 10; i++)
            run_round("{unit}");
    }
    return true;
}

/* Records: keys that nobody changes, in all slots. */

static int record_count;

static void write_record(char *value, int number)
{
    record_write(value, RECORD_SIZE, 0, (unsigned)number);
}

/* Sends each command to every node. Returns how many were stored, or found with the right value. */
static int visit_records(int first, int count, bool writes)
{
    char value[RECORD_SIZE];
    int done = 0;

    for (int at = first; at < first + count; at += RECORDS_AT_ONCE) {
        FOR_EACH_NODE (node) {
            for (int number = at; number < at + RECORDS_AT_ONCE; number++) {
                if (writes)
                    write_record(value, number);
                enqueue(node->client, writes ? "SET r:%d %b" : "GET r:%d", number, value,
                        sizeof(value));
            }
            for (int number = at; number < at + RECORDS_AT_ONCE; number++) {
                const redisReply *reply = next_reply(node->client);

                if (reply->type == REDIS_REPLY_ERROR && !strstr(reply->str, "OOM"))
                    assert_error(reply, "MOVED");
                if (reply->type == REDIS_REPLY_STRING) {
                    write_record(value, number);
                    assert_bulk(reply, value, sizeof(value));
                }
                done += reply->type == REDIS_REPLY_STRING || reply->type == REDIS_REPLY_STATUS;
            }
        }
    }
    return done;
}

static int add_records(int count)
{
    record_count += count;
    return visit_records(record_count - count, count, true);
}

static int count_records(void)
{
    return visit_records(0, record_count, false);
}

/* Nodes. */

static bool has_settled(void)
{
    long long slots = 0, members = 0;
    bool is_quiet = true;

    FOR_EACH_NODE (node)
        members++;
    FOR_EACH_NODE (node) {
        long long own = info_number(node->client, "cluster_own_slots");

        slots += own;
        is_quiet &= own > SLOTS / members * 9 / 10 && info_number(node->client, "cluster_up") &&
                    info_number(node->client, "cluster_nodes") == members &&
                    !info_number(node->client, "cluster_handovers");
    }
    return is_quiet && slots == SLOTS;
}

static void settle(void)
{
    wait_until(keep_writing() && has_settled());
}

static void start_node(struct node *node)
{
    if (!etcd.folder)
        etcd_server_start(&etcd);
    if (!node->server.port)
        node->server.port = server_spare_port();
    daemon_start(&node->server,
                 "%s --port %d --bind 127.0.0.1 --threads 4 --io-uring %s --maxmemory %d "
                 "--cluster-enabled yes %s %s",
                 server_binary(), node->server.port, environment("PLRUD_TEST_IO_URING", "yes"),
                 maxmemory, etcd.flags, flags);
    node->client = client_connect(&node->server);
    assert_int_equal(ask(node->client, login)->type, REDIS_REPLY_STATUS);
}

static void join(struct node *node)
{
    start_node(node);
    settle();
}

static void signal_node(struct node *node, int signal)
{
    assert_return_code(kill(node->server.process.pid, signal), errno);
}

static bool has_logged(struct node *node, const char *text)
{
    return strstr(server_log(&node->server), text);
}

static void forget(struct node *node)
{
    client_close(node->client);
    node->client = NULL;
    for (struct writer *writer = writers; writer < writers + TAGS; writer++) {
        if (writer->wires[node - nodes])
            wire_close(writer->wires[node - nodes]);
        writer->wires[node - nodes] = NULL;
    }
}

static void await_exit(struct node *node)
{
    wait_until(keep_writing() && process_has_exited(&node->server.process));
    if (node->server.process.status || getenv("PLRUD_TEST_VERBOSE"))
        fputs(server_log(&node->server), stdout);
    assert_int_equal(node->server.process.status, 0);
}

/* It redirects for a second after it has left, in which the writers have to notice. */
static void stop(struct node *node)
{
    assert_peak_within(&node->server, maxmemory);
    signal_node(node, SIGTERM);
    wait_until(keep_writing() && has_logged(node, "has 0 slots"));
    assert_peak_within(&node->server, maxmemory);
    forget(node);
    await_exit(node);
    settle();
}

static void finish(void)
{
    model = NULL;
    crowd = NULL;
    FOR_EACH_NODE (node) {
        assert_peak_within(&node->server, maxmemory);
        signal_node(node, SIGTERM);
    }
    FOR_EACH_NODE (node)
        await_exit(node);
    etcd_server_stop(&etcd);
}

static void assert_no_hand_over_failed(struct node *node)
{
    if (has_logged(node, "cannot hand slots over"))
        fail_test("%s", server_log(&node->server));
}

/* Tests. */

SIDE_BY_SIDE(a_join_a_rolling_restart_and_a_stop_lose_no_write)
{
    maxmemory = 128 * MIB; /* enough for two exports at once */
    join(&nodes[0]);
    assert_int_equal(add_records(5000), 5000);
    start_writers();
    join(&nodes[1]);
    join(&nodes[2]);
    for (struct node *node = nodes; node < nodes + MAX_NODES; node++) {
        stop(node);
        join(node);
    }
    stop(&nodes[1]);
    compare_with_model();
    assert_int_equal(count_records(), record_count);
    finish();
}

SIDE_BY_SIDE(blocked_pops_follow_their_slots_and_deadlines_hold)
{
    struct client *waiters[TAGS];
    int moved = 0;

    join(&nodes[0]);
    for (int tag = 0; tag < TAGS; tag++) {
        waiters[tag] = client_connect(&nodes[0].server);
        enqueue(waiters[tag], "BLPOP {%d}queue 0", tag);
        client_flush(waiters[tag]);
    }
    wait_until(info_number(nodes[0].client, "blocked_clients") == TAGS);
    for (int tag = 0; tag < TAGS; tag++) {
        ask(nodes[0].client, "SET {%d}brief x PX 2000", tag);
        ask(nodes[0].client, "HSETEX {%d}fields PX 2000 FIELDS 1 brief x", tag);
    }
    join(&nodes[1]);
    for (int tag = 0; tag < TAGS; tag++) {
        bool has_moved = ask(nodes[0].client, "RPUSH {%d}queue x", tag)->type == REDIS_REPLY_ERROR;

        if (has_moved)
            assert_int_equal(next_reply(waiters[tag])->type, REDIS_REPLY_ERROR);
        else
            assert_int_equal(next_reply(waiters[tag])->elements, 2);
        moved += has_moved;
    }
    assert_in_range(moved, 1, TAGS - 1);
    FOR_EACH_NODE (node)
        wait_until(!ask_integer(node->client, "DBSIZE"));
    finish();
}

/* The links' own memory must come from somewhere, so a full cache loses a little. */
static void hand_over_a_full_cache(const char *own_flags, int most_lost)
{
    strcpy(flags, own_flags);
    join(&nodes[0]);
    while (add_records(2000) == 2000 && !info_number(nodes[0].client, "evicted_keys"))
        continue;

    int before = count_records();

    join(&nodes[1]);

    int joined = count_records();

    stop(&nodes[0]);
    print_message("%d keys, %d after a join, %d after a stop\n", before, joined, count_records());
    assert_no_hand_over_failed(&nodes[0]);
    assert_in_range(before - joined, 0, most_lost);
    assert_in_range(joined - count_records(), 0, 4 * MIB / RECORD_SIZE);
    finish();
}

SIDE_BY_SIDE(a_full_cache_loses_only_what_the_links_take)
{
    hand_over_a_full_cache("--compression no", 3 * MIB / RECORD_SIZE);
}

SIDE_BY_SIDE(a_giver_frees_the_keys_that_have_gone_before_it_evicts)
{
    strcpy(flags, "--compression no");
    join(&nodes[0]);
    while (add_records(2000) && !info_number(nodes[0].client, "evicted_keys"))
        continue;
    start_node(&nodes[1]);
    wait_until(info_number(nodes[0].client, "cluster_own_slots") < SLOTS);

    long long evicted = info_number(nodes[0].client, "evicted_keys");

    /* About 12 MB have gone, but how much, and which keys stay, depends on the nodes' ports. */
    for (int i = 0, stored = 0; stored < 70; i++) {
        stored += ask(nodes[0].client, "SET large:%d %b", i, filler(), (size_t)100000)->type ==
                  REDIS_REPLY_STATUS;
        assert_true(i < 1000);
    }
    assert_int_equal(info_number(nodes[0].client, "evicted_keys"), evicted);
    finish();
}

static void fill_beside_the_crowd(struct node *node)
{
    static int serial;

    for (long long evicted = info_number(node->client, "evicted_keys");
         info_number(node->client, "evicted_keys") == evicted; keep_writing()) {
        for (int i = 0; i < 200; i++)
            ask(node->client, "SET large:%d %b", serial++, filler(), (size_t)16000);
    }
    crowd_add_slow_clients(&node->server);
}

/* The second node is larger, so that it has room for all keys when the first one stops. */
SIDE_BY_SIDE(a_thousand_clients_lose_no_write_in_a_full_cache)
{
    struct crowd *clients = crowd_start();
    int small = maxmemory;

    strcpy(flags, "--compression no");
    join(&nodes[0]);
    fill_beside_the_crowd(&nodes[0]);
    crowd = clients;
    crowd->home = nodes[0].server.port;
    keep_writing();
    maxmemory = 2 * small;
    start_node(&nodes[1]);
    wait_until(keep_writing() && info_number(nodes[0].client, "cluster_own_slots") < SLOTS);
    fill_beside_the_crowd(&nodes[0]);
    assert_int_equal(crowd->disconnections, 0);
    assert_peak_within(&nodes[0].server, small);
    crowd->home = nodes[1].server.port;
    signal_node(&nodes[0], SIGTERM);
    forget(&nodes[0]);
    await_exit(&nodes[0]);
    keep_writing();
    assert_no_hand_over_failed(&nodes[0]);
    crowd_compare(nodes[1].client);
    finish();
}

SIDE_BY_SIDE(a_full_cache_that_may_not_evict_is_handed_over)
{
    hand_over_a_full_cache("--compression no --maxmemory-policy noeviction", 0);
}

SIDE_BY_SIDE(a_full_node_that_may_not_evict_has_room_for_its_links)
{
    strcpy(flags, "--compression no --maxmemory-policy noeviction");
    start_node(&nodes[0]);
    start_node(&nodes[1]);
    join(&nodes[2]);
    add_records(3000);
    for (int i = 0; !strstr(ask(nodes[0].client, "INFO errorstats")->str, "OOM"); i++)
        ask(nodes[0].client, "SET large:%d %b", i, filler(), (size_t)8000);
    stop(&nodes[0]);
    assert_no_hand_over_failed(&nodes[0]);
    assert_int_equal(count_records(), record_count);
    finish();
}

SIDE_BY_SIDE(a_node_that_has_just_started_redirects_its_first_request)
{
    join(&nodes[0]);
    etcd_server_pause(&etcd);

    int64_t since = monotonic_ms();

    start_node(&nodes[1]);
    enqueue(nodes[1].client, "GET key");
    client_flush(nodes[1].client);
    etcd_server_resume(&etcd);

    const redisReply *reply = next_reply(nodes[1].client);

    if (monotonic_ms() - since < MAX_FIRST_WAIT_MSEC)
        assert_error(reply, "MOVED");
    finish();
}

SIDE_BY_SIDE(keys_that_fit_only_when_compressed_are_handed_over)
{
    join(&nodes[0]);
    add_records(maxmemory / RECORD_SIZE / RECORDS_AT_ONCE * RECORDS_AT_ONCE);

    int before = count_records();

    assert_true(info_number(nodes[0].client, "compressed_values") > 0);
    join(&nodes[1]);
    stop(&nodes[0]);
    assert_int_equal(count_records(), before);
    finish();
}

static void assert_a_join_is_warm(void)
{
    join(&nodes[0]);
    add_records(1000);
    join(&nodes[1]);
    assert_no_hand_over_failed(&nodes[0]);
    assert_int_equal(count_records(), record_count);
    finish();
}

SIDE_BY_SIDE(nodes_log_in_as_a_user_of_their_own)
{
    strcpy(flags, "--user default off --user app on '>app' '~*' +@all --masteruser node "
                  "--masterauth secret --user node on '>secret' '&*' +cluster");
    login = "AUTH app app";
    assert_a_join_is_warm();
}

SIDE_BY_SIDE(masteruser_counts_only_with_masterauth)
{
    strcpy(flags, "--requirepass secret --masteruser nobody");
    login = "AUTH secret";
    assert_a_join_is_warm();
}

/* hiredis has no TLS here, so redis-cli is the client. */
SIDE_BY_SIDE(nodes_with_only_tls_and_a_password_need_no_other_setting)
{
    struct tls_server tls = {temporary_folder(), .port = 0};
    char cli[KIB];

    etcd.uses_tls = true;
    etcd_server_start(&etcd);
    make_certificate(&tls, "node");
    for (struct node *node = nodes; node < nodes + 2; node++) {
        node->server.port = server_spare_port();
        daemon_start(&node->server,
                     "%s --port 0 --tls-port %d --bind 127.0.0.1 --threads 4 --maxmemory %d "
                     "--tls-cert-file %s/node.crt --tls-key-file %s/node.key --tls-ca-cert-file "
                     "%s/node.crt --requirepass secret --cluster-enabled yes %s",
                     server_binary(), node->server.port, maxmemory, tls.folder, tls.folder,
                     tls.folder, etcd.flags);
        snprintf(cli, sizeof(cli),
                 "(cd %s && REDISCLI_AUTH=secret redis-cli -c -p %d --tls --cacert node.crt "
                 "--cert node.crt --key node.key)",
                 tls.folder, node->server.port);
        wait_until(has_logged(node, "this node has") &&
                   strstr(run_shell("echo CLUSTER INFO | %s", cli).output, "cluster_state:ok"));
        if (node == nodes)
            run_shell("seq 100 | sed 's/.*/SET & value/' | %s", cli);
    }
    signal_node(&nodes[0], SIGTERM);
    await_exit(&nodes[0]);
    etcd_server_stop(&etcd);
    assert_int_equal(
        count_occurrences(run_shell("seq 100 | sed 's/^/GET /' | %s", cli).output, "value"), 100);
    signal_node(&nodes[1], SIGTERM);
    signal_node(&nodes[1], SIGINT);
    await_exit(&nodes[1]);
}

/* Flushes that go to each node in turn, while slots move. */

static void write_all_records(void)
{
    assert_int_equal(visit_records(0, record_count = 1000, true), 1000);
}

static int count_records_of(struct node *node)
{
    return (int)ask(node->client, "KEYS r:*")->elements;
}

/* The client knows only the first node, whose slots go to the second and on to the third. */
SIDE_BY_SIDE(a_flush_follows_the_slots_that_have_just_left)
{
    struct client *client;

    strcpy(flags, "--user default off --user app on '>app' '~*' +@all --masteruser node "
                  "--masterauth secret --user node on '>secret' '&*' +cluster");
    login = "AUTH app app";
    join(&nodes[0]);
    expect(client = nodes[0].client, "FLUSHALL", "+OK");
    write_all_records();
    join(&nodes[1]);
    join(&nodes[2]);
    assert_error(ask(client, "FLUSHALL NOW"), "syntax");
    assert_int_equal(count_records(), 1000);
    expect(client, "FLUSHMATCH r:*1", "+OK");
    assert_int_equal(count_records(), 900);
    expect(client, "MULTI", "+OK");
    expect(client, "FLUSHMATCH r:*2", "+QUEUED");
    expect(client, "FLUSHMATCH r:*3", "+QUEUED");
    expect(client, "EXEC", "[+OK, +OK]");
    assert_int_equal(count_records(), 700);
    assert_reply(
        ask(client, "EVAL %s 0", "for i = 4, 6 do redis.call('flushmatch', 'r:*' .. i) end"),
        "(nil)");
    assert_int_equal(count_records(), 400);
    for (int i = 0; i < 2; i++) {
        write_all_records();
        expect(client, "FLUSHDB", "+OK");
        assert_int_equal(count_records(), 0);
    }

    /* This transaction cannot be run again, so it cannot wait. */
    write_all_records();
    expect(client, "MULTI", "+OK");
    expect(client, "PING", "+QUEUED");
    expect(client, "FLUSHALL", "+QUEUED");
    assert_error(ask(client, "EXEC"), "TRYAGAIN");
    assert_int_equal(count_records(), 1000);

    int kept = count_records_of(&nodes[0]);

    expect(nodes[2].client, "FLUSHALL", "+OK");
    assert_int_equal(count_records_of(&nodes[0]), kept);
    assert_in_range(count_records_of(&nodes[1]), 200, 500);

    signal_node(&nodes[1], SIGSTOP);
    enqueue(client, "FLUSHALL");
    client_flush(client);
    assert_int_equal(poll(&(struct pollfd){client->context->fd, POLLIN, 0}, 1, 1200), 0);
    signal_node(&nodes[1], SIGCONT);
    assert_reply(next_reply(client), "+OK");
    assert_int_equal(count_records(), 0);
    finish();
}

/* The second node is flushed before it takes the first one's slots. */
SIDE_BY_SIDE(a_flush_follows_the_slots_of_a_node_that_stops_or_restarts)
{
    strcpy(flags, "--compression no --maxmemory-policy noeviction");
    maxmemory = 16 * MIB;
    start_node(&nodes[0]);
    join(&nodes[1]);
    while (add_records(1000))
        continue;
    expect(nodes[1].client, "FLUSHALL", "+OK");
    signal_node(&nodes[0], SIGTERM);
    wait_until(has_logged(&nodes[0], "has 0 slots"));

    /* It listens for one more second, which a slow machine may miss. */
    redisReply *reply = redisCommand(nodes[0].client->context, "FLUSHALL");

    forget(&nodes[0]);
    await_exit(&nodes[0]);
    if (reply) {
        assert_reply(reply, "+OK");
        assert_int_equal(count_records(), 0);
    }
    freeReplyObject(reply);
    write_all_records();

    /* A client may also reach the first node only after its restart. */
    start_node(&nodes[0]);
    expect(nodes[0].client, "FLUSHALL", "+OK");
    settle();
    assert_int_equal(count_records_of(&nodes[0]), 0);
    assert_in_range(count_records_of(&nodes[1]), 400, 600);
    finish();
}

/* In the middle of a hand-over. The giver reaches the taker through a relay, as if that were its
 * primary. */

static struct node *const giver = &nodes[0], *const taker = &nodes[1];
static struct relay *relay;

/* The relay carries one connection, and a late check of etcd can open another that stays. */
static bool keep_relay_free(void)
{
    static int64_t used_at;

    if (!used_at || ask(taker->client, "CLIENT LIST TYPE master")->len)
        used_at = monotonic_ms();
    if (monotonic_ms() - used_at > 3000) {
        relay_cut(relay);
        used_at = 0;
    }
    return true;
}

static void stall_a_join(void)
{
    join(giver);
    add_records(5000);
    taker->server.port = server_spare_port();
    relay = relay_start(&taker->server);
    relay->allowance_to_primary = 200 * KIB;
    sprintf(flags, "--cluster-announce-port %d", relay->port);
    start_node(taker);
    *flags = '\0';
    wait_until(keep_relay_free() && ask(taker->client, "DBSIZE")->integer > 0);
    relay->allowance_to_primary = 0;
}

static void complete_the_join(void)
{
    relay->allowance_to_primary = UNLIMITED;
    wait_until(keep_relay_free() && has_settled());
}

static void crash(struct node *node)
{
    forget(node);
    daemon_stop(&node->server, SIGKILL);
}

SIDE_BY_SIDE(flushall_reaches_the_keys_that_have_been_copied)
{
    stall_a_join();
    expect(giver->client, "FLUSHALL", "+OK");
    add_records(1000);
    complete_the_join();
    assert_int_equal(visit_records(0, 5000, false), 0);
    assert_int_equal(count_records(), 1000);
    finish();
}

SIDE_BY_SIDE(flushmatch_reaches_the_keys_that_have_been_copied)
{
    stall_a_join();
    assert_int_not_equal(ask(giver->client, "FLUSHMATCH r:*[1-9]")->type, REDIS_REPLY_ERROR);
    add_records(1000);
    complete_the_join();
    assert_int_equal(count_records(), 500 + 1000);
    finish();
}

SIDE_BY_SIDE(a_taker_that_dies_costs_nothing)
{
    stall_a_join();
    crash(taker);
    relay_cut(relay);
    wait_until(count_records() != record_count || (usleep(200000), has_settled()));
    assert_int_equal(count_records(), record_count);
    finish();
}

SIDE_BY_SIDE(a_giver_that_dies_leaves_no_old_copies)
{
    stall_a_join();
    crash(giver);
    settle();
    assert_int_equal(count_records(), 0);
    finish();
}

SIDE_BY_SIDE(etcd_may_die_before_a_hand_over_is_recorded)
{
    stall_a_join();
    etcd_server_stop(&etcd);
    wait_until(has_logged(giver, "a call to etcd has failed"));
    relay->allowance_to_primary = UNLIMITED;
    wait_until(!info_number(giver->client, "cluster_handovers"));
    etcd_server_start(&etcd);
    complete_the_join();
    assert_int_equal(count_records(), record_count);
    finish();
}

static bool is_held(const redisReply *reply)
{
    return reply->type == REDIS_REPLY_ERROR && strstr(reply->str, "TRYAGAIN");
}

/* The giver holds the slots until its call to etcd times out, which a slow machine may miss. */
SIDE_BY_SIDE(requests_do_not_wait_for_a_silent_etcd_and_flushes_miss_no_copy)
{
    char key[32];

    stall_a_join();
    snprintf(key, sizeof(key), "%s", ask(taker->client, "RANDOMKEY")->str);
    etcd_server_pause(&etcd);
    relay->allowance_to_primary = UNLIMITED;
    wait_until(is_held(ask(giver->client, "GET %s", key)) ||
               !info_number(giver->client, "cluster_handovers"));

    bool is_refused = is_held(ask(giver->client, "FLUSHALL"));

    assert_true(is_refused || !is_held(ask(giver->client, "GET %s", key)));
    print_message("the flush was %s\n", is_refused ? "refused" : "too late");
    etcd_server_resume(&etcd);
    complete_the_join();
    assert_int_equal(count_records(), is_refused ? record_count : 0);
    finish();
}

SIDE_BY_SIDE(a_stop_outlasts_shutdown_timeout_while_it_makes_progress)
{
    enum { COUNT = 300, SIZE = 100000 }; /* which take 6 s to pass */

    maxmemory = 64 * MIB;
    stall_a_join();
    for (int i = 0; i < COUNT; i++)
        assert_reply(ask(giver->client, "SET large:%d %b", i, filler() + i, (size_t)SIZE), "+OK");
    expect(giver->client, "CONFIG SET shutdown-timeout 3", "+OK");
    signal_node(giver, SIGTERM);
    forget(giver);
    for (int64_t since = monotonic_ms(); !process_has_exited(&giver->server.process);) {
        assert_true(keep_relay_free() && monotonic_ms() - since < TEST_TIMEOUT_SECONDS * 1000);
        relay->allowance_to_primary += 100 * KIB;
        usleep(20000);
    }
    await_exit(giver);
    for (int i = 0; i < COUNT; i++)
        assert_bulk(ask(taker->client, "GET large:%d", i), filler() + i, SIZE);
    finish();
}

SIDE_BY_SIDE(systemd_waits_for_a_stop_and_a_second_signal_ends_it)
{
    fresh_folder();

    int manager = manager_in_folder();

    stall_a_join();
    expect(giver->client, "CONFIG SET shutdown-timeout 1000", "+OK");
    signal_node(giver, SIGTERM);
    await_notice(manager, "EXTEND_TIMEOUT_USEC=60000000\nSTATUS=handing");
    manager_close(manager);
    signal_node(giver, SIGTERM);
    forget(giver);
    await_exit(giver);
    assert_true(has_logged(giver, "has 0 slots"));
    settle();
    assert_int_equal(count_records(), 0);
    finish();
}
