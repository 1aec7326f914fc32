/* Bursts that need many times maxmemory-clients in total. Every healthy client must finish. */
#include "tests/integration/bursts/client_groups.h"
#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/checks/tls_checks.h"

enum { LIMIT = 64 * MIB, BUDGET = LIMIT / 4, MAX_VALUE = LIMIT / 8 };

/* Streams that build a request and its expected reply. */
struct exchange {
    FILE *request, *reply;
    char *request_text, *reply_text;
    size_t request_size, reply_size;
};

typedef void script_fn(struct exchange *exchange, size_t size);

static void put_data(FILE *to, size_t size)
{
    fwrite(filler(), 1, size, to);
    fputs("\r\n", to);
}

static void put_bulk(FILE *to, size_t size)
{
    fprintf(to, "$%zu\r\n", size);
    put_data(to, size);
}

/* Each script_fn writes one exchange. Those that read need a value of `size` bytes in "hot". */

static void set(struct exchange *exchange, size_t size)
{
    fputs("*3\r\n$3\r\nSET\r\n$3\r\nhot\r\n", exchange->request);
    put_bulk(exchange->request, size);
    fputs("+OK\r\n", exchange->reply);
}

static void get(struct exchange *exchange, size_t size)
{
    fputs("GET hot\r\n", exchange->request);
    put_bulk(exchange->reply, size);
}

/* ECHO needs a reply buffer while it still holds its request buffer. */
static void echo(struct exchange *exchange, size_t size)
{
    fputs("*2\r\n$4\r\nECHO\r\n", exchange->request);
    put_bulk(exchange->request, size);
    put_bulk(exchange->reply, size);
}

static void mset(struct exchange *exchange, size_t size)
{
    fputs("*21\r\n$4\r\nMSET\r\n", exchange->request);
    for (int i = 0; i < 10; i++) {
        fprintf(exchange->request, "$1\r\n%d\r\n", i);
        put_bulk(exchange->request, size / 10);
    }
    fputs("+OK\r\n", exchange->reply);
}

static void transaction(struct exchange *exchange, size_t size)
{
    fputs("MULTI\r\n", exchange->request);
    for (int i = 0; i < 2; i++) {
        fprintf(exchange->request, "*3\r\n$3\r\nSET\r\n$1\r\n%d\r\n", i);
        put_bulk(exchange->request, size / 2);
    }
    fputs("GET hot\r\nEXEC\r\n", exchange->request);
    fputs("+OK\r\n+QUEUED\r\n+QUEUED\r\n+QUEUED\r\n*3\r\n+OK\r\n+OK\r\n", exchange->reply);
    put_bulk(exchange->reply, size);
}

static void script(struct exchange *exchange, size_t size)
{
    fputs("EVAL \"redis.call('incr', 'n') return redis.call('get', 'hot')\" 0\r\n",
          exchange->request);
    put_bulk(exchange->reply, size);
}

static void memcached_set_and_get(struct exchange *exchange, size_t size)
{
    fprintf(exchange->request, "set hot 0 0 %zu\r\n", size);
    put_data(exchange->request, size);
    fputs("get hot\r\n", exchange->request);
    fprintf(exchange->reply, "STORED\r\nVALUE hot 0 %zu\r\n", size);
    put_data(exchange->reply, size);
    fputs("END\r\n", exchange->reply);
}

/* `size` keys of 100 bytes. */
static void mget(struct exchange *exchange, size_t size)
{
    fprintf(exchange->request, "*%zu\r\n$4\r\nMGET\r\n", size + 1);
    fprintf(exchange->reply, "*%zu\r\n", size);
    for (int key = 0; key < (int)size; key++) {
        fprintf(exchange->request, "$16\r\n" KEY "\r\n", key);
        put_bulk(exchange->reply, 100);
    }
}

static struct group group_of(int clients, script_fn *write, size_t size, int port)
{
    struct exchange exchange;

    exchange.request = open_memstream(&exchange.request_text, &exchange.request_size);
    exchange.reply = open_memstream(&exchange.reply_text, &exchange.reply_size);
    write(&exchange, size);
    fclose(exchange.request);
    fclose(exchange.reply);
    return (struct group){
        .clients = (connections_possible(clients) + slowdown() - 1) / slowdown(),
        .request = {exchange.request_text, exchange.request_size},
        .reply = {exchange.reply_text, exchange.reply_size},
        .port = port,
    };
}

static void run_and_free(struct group *groups, size_t count)
{
    client_groups_run(groups, count);
    while (count--) {
        free((char *)groups[count].request.data);
        free((char *)groups[count].reply.data);
    }
}

static void set_hot(struct client *client, size_t size)
{
    assert_reply(ask(client, "SET hot %b", filler(), size), "+OK");
}

static void expect_all_returned(struct client *client)
{
    wait_until(info_number(client, "connected_clients") == 1);
    wait_until(info_number(client, "mem_clients_normal") <= 32 * KIB);
}

static const struct {
    int clients;
    size_t size;
} shapes[] = {{10000, KIB}, {2000, 40000}, {200, 300000}, {10, MAX_VALUE}};

static struct server *start(const char *flags)
{
    connections_possible(10000);
    return server_start("--maxmemory %d --maxclients 11000 %s", LIMIT, flags);
}

static void run_every_shape(struct server *server, script_fn *write, int port)
{
    struct client *client = client_connect(server);

    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        set_hot(client, shapes[i].size);
        run_and_free((struct group[]){group_of(shapes[i].clients, write, shapes[i].size, port)}, 1);
        expect_all_returned(client);
    }
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
    client_close(client);
}

static void set_and_get(struct exchange *exchange, size_t size)
{
    set(exchange, size);
    get(exchange, size);
}

TEST(values_of_every_size_are_written_and_read)
{
    struct server *server = start("");

    run_every_shape(server, set_and_get, server->port);
}

TEST(requests_that_need_a_second_buffer_finish)
{
    struct server *server = start("");

    run_every_shape(server, echo, server->port);
}

TEST(transactions_finish)
{
    struct server *server = start("");

    run_every_shape(server, transaction, server->port);
}

TEST(memcached_clients_finish)
{
    char flags[64];
    int port = server_spare_port();

    snprintf(flags, sizeof(flags), "--memcached-port %d", port);
    run_every_shape(start(flags), memcached_set_and_get, port);
}

TEST(the_replies_of_scripts_that_have_written_stay_within_the_bound)
{
    struct server *server = start("");
    struct client *client = client_connect(server);
    struct group group = group_of(100, script, MIB, server->port);

    set_hot(client, MIB);
    run_and_free(&group, 1);
    assert_int_equal(ask_integer(client, "INCRBY n 0"), group.clients);
    assert_int_equal(info_number(client, "evicted_keys"), 0);
    assert_peak_within(server, LIMIT);
}

TEST(tls_clients_finish)
{
    struct tls_server tls = tls_server_start("--maxmemory 64mb --tls-auth-clients no");
    struct client *client = client_connect(tls.server);
    struct group groups[] = {
        group_of(150, set_and_get, 200000, tls.port),
        group_of(50, transaction, 200000, tls.port),
        group_of(100, echo, KIB, tls.port),
        group_of(3, echo, 4 * MIB, tls.port),
    };

    set_hot(client, 200000);
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        groups[i].uses_tls = true;
    run_and_free(groups, COUNT_OF(groups));
    expect_all_returned(client);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(tls.server, LIMIT);
}

TEST(a_thousand_mgets_of_two_thousand_keys_finish)
{
    struct server *server = start("");
    struct keys wanted = {.count = 2000, .value_size = 100};

    write_keys(server, wanted);
    run_and_free((struct group[]){group_of(1000, mget, wanted.count, server->port)}, 1);
    assert_peak_within(server, BUDGET + 8 * MIB);
}

TEST(a_burst_in_a_full_cache_evicts_no_more_than_the_budget)
{
    struct server *server = start("");
    struct client *client = client_connect(server);
    struct group groups[] = {
        group_of(500, echo, 200000, server->port),
        group_of(200, mset, 300000, server->port),
    };

    write_keys(server, keys_filling(LIMIT, 1000, 0));

    long long before = info_number(client, "used_memory_dataset");

    run_and_free(groups, COUNT_OF(groups));
    assert_in_range(info_number(client, "used_memory_dataset"), before - BUDGET, LIMIT);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
}

TEST(a_full_cache_that_cannot_evict_serves_a_burst_of_reads)
{
    struct server *server = start("--maxmemory-policy noeviction");
    struct client *client = client_connect(server);
    struct keys wanted = {.count = 2000, .value_size = 100};

    write_keys(server, wanted);
    for (int key = 0;
         ask(client, "SET %d %b", key, filler(), (size_t)30000)->type != REDIS_REPLY_ERROR;)
        key++;
    run_and_free((struct group[]){group_of(500, mget, wanted.count, server->port)}, 1);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
}

TEST(only_the_stalled_are_disconnected)
{
    struct server *server = start("");
    struct client *client = client_connect(server);
    struct group groups[] = {
        group_of(12, echo, 500000, server->port),
        group_of(12, transaction, 300000, server->port),
        group_of(1, echo, MAX_VALUE, server->port),
        group_of(100, set_and_get, 300000, server->port),
        group_of(50, transaction, 300000, server->port),
        group_of(100, echo, KIB, server->port),
        group_of(4, echo, MAX_VALUE, server->port),
    };

    groups[0].behaviour = groups[1].behaviour = STOPS_SENDING;
    groups[2].behaviour = NEVER_READS;
    groups[5].repeats = 20;
    set_hot(client, 300000);
    run_and_free(groups, COUNT_OF(groups));
    expect_all_returned(client);
    assert_in_range(info_number(client, "evicted_clients"), 1,
                    groups[0].clients + groups[1].clients + groups[2].clients);
    assert_peak_within(server, LIMIT);
}

/* They stay in the budget's queue, since a whole request must run even if its client has gone. */
TEST(clients_that_hang_up_while_they_wait_leave_in_their_turn)
{
    struct server *server = start("");
    struct client *client = client_connect(server);
    struct group groups[] = {
        group_of(1000, set, 2 * MIB, server->port),
        group_of(4, echo, 2 * MIB, server->port),
    };

    groups[0].behaviour = HANGS_UP;
    run_and_free(groups, COUNT_OF(groups));
    expect_all_returned(client);
    assert_int_equal(ask_integer(client, "EXISTS hot"), 0);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
}

TEST(a_hundred_readers_share_one_copy_of_a_value)
{
    struct server *server = server_start("--maxmemory 256mb");
    struct client *client = client_connect(server);

    set_hot(client, MAX_VALUE);

    long long before = resident(server);

    run_and_free((struct group[]){group_of(100, get, MAX_VALUE, server->port)}, 1);
    assert_peak_within(server, before + MAX_VALUE / 2);
}

TEST(redis_benchmark_completes)
{
    struct server *server = start("");

    assert_int_equal(run_shell("redis-benchmark -p %d -q -c 500 -n %d -d 30000 -t mset",
                               server->port, 1000 / slowdown())
                         .status,
                     0);
    assert_int_equal(info_number(client_connect(server), "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
}

/* Sizes, pipelines and protocols mixed at random, under a budget that is always short. */
TEST(a_random_mix_finishes)
{
    static script_fn *const scripts[] = {set, get, echo, mset, transaction, script, set_and_get};
    struct random random = random_seeded();
    int memcached_port = server_spare_port();
    struct server *server = server_start("--maxmemory %d --maxmemory-clients 4mb "
                                         "--memcached-port %d",
                                         LIMIT, memcached_port);
    struct client *client = client_connect(server);

    for (int round = 0; round < 30 / slowdown(); round++) {
        size_t size = KIB + (random_below(&random, MIB) >> random_below(&random, 8));
        int clients = (int)(4 * MIB / (size + 40 * KIB));
        struct group groups[4] = {group_of(clients, memcached_set_and_get, size, memcached_port)};

        for (size_t i = 1; i < COUNT_OF(groups); i++) {
            groups[i] = group_of(clients, scripts[random_below(&random, COUNT_OF(scripts))], size,
                                 server->port);
            groups[i].repeats = (int)random_below(&random, 4);
        }
        set_hot(client, size);
        run_and_free(groups, COUNT_OF(groups));
    }
    expect_all_returned(client);
    assert_int_equal(info_number(client, "evicted_clients"), 0);
    assert_peak_within(server, LIMIT);
}
