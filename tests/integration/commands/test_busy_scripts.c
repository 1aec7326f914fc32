/* Scripts that run for longer than busy-reply-threshold. */
#include <signal.h>

#include "tests/integration/checks/service_checks.h"

#define BUSY \
    "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
#define ENDLESS_TRANSFER                                                                         \
    "redis.call('decrby', KEYS[1], 10) redis.log(redis.LOG_WARNING, 'began') while true do end " \
    "redis.call('incrby', KEYS[2], 10)"

static struct client *begin_transfer(struct server *server)
{
    struct client *client = client_connect(server);
    int earlier = count_occurrences(server_log(server), "began");

    expect(client, "MSET a 100 b 0", "+OK");
    enqueue(client, "EVAL %s 2 a b", ENDLESS_TRANSFER);
    client_flush(client);
    wait_until(count_occurrences(server_log(server), "began") > earlier);
    return client;
}

static void check_busy_and_kill(int threads)
{
    struct server *server =
        server_start("--maxmemory 32mb --threads %d --busy-reply-threshold 50", threads);
    struct client *others[4], *watcher = client_connect(server), *leaver = client_connect(server);

    expect(watcher, "SCRIPT KILL", "-NOTBUSY No scripts in execution right now.");
    write_keys(server, keys_filling(40 * MIB, 1000, 0));
    expect(leaver, "WATCH a", "+OK");
    expect(watcher, "MULTI", "+OK");
    expect(watcher, "GET a", "+QUEUED");

    struct client *runner = begin_transfer(server);

    client_close(leaver);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        expect(others[i] = client_connect(server), "GET a", "-" BUSY);
    expect(watcher, "EXEC", "-EXECABORT Transaction discarded because of: " BUSY);
    expect(others[1], "SCRIPT KILL", "+OK");
    assert_error(next_reply(runner), "ERR Script killed by user with SCRIPT KILL... script: ");
    expect(runner, "MGET a b", "[100, 0]");
    expect(others[0], "SCRIPT KILL", "-NOTBUSY No scripts in execution right now.");
    expect(watcher, "GET a", "100");
}

TEST(waiting_clients_get_busy_and_can_kill_the_script)
{
    check_busy_and_kill(1);
    check_busy_and_kill(3);
}

/* The script holds an eighth of the keys. Half of them are in its worker's share of the shards. */
static void check_expiry_beside_script(size_t worker)
{
    enum { KEYS = 400 };
    struct server *server = server_start("--maxmemory 32mb --threads 2 --shards 8 "
                                         "--script-time-limit 0 --notify-keyspace-events Ex");
    struct client *clients[2];

    for (size_t i = 0; i < COUNT_OF(clients); i++)
        expect(clients[i] = client_connect(server), "PING", "+PONG");

    struct client *runner = clients[worker], *subscriber = clients[!worker];

    ask(subscriber, "SUBSCRIBE __keyevent@0__:expired");
    for (int i = 0; i < KEYS; i++)
        enqueue(runner, "SET key%d value PX 300", i);
    for (int i = 0; i < KEYS; i++)
        assert_reply(next_reply(runner), "+OK");
    enqueue(runner, "EVAL %s 1 a", "while true do end");
    client_flush(runner);
    for (int i = 0; i < KEYS * 3 / 4; i++)
        assert_int_equal(next_reply(subscriber)->elements, 3);
    server_stop(server);
}

TEST(keys_expire_whichever_worker_runs_a_script)
{
    check_expiry_beside_script(0);
    check_expiry_beside_script(1);
}

/* The server is stopped while the requests arrive, so that one round has them all. */
TEST(clients_in_the_same_round_as_the_script_are_answered)
{
    struct server *server = server_start("--maxmemory 32mb --threads 1 --busy-reply-threshold 50");
    struct client *clients[7];

    for (size_t i = 0; i < COUNT_OF(clients); i++)
        expect(clients[i] = client_connect(server), "PING", "+PONG");
    kill(server->process.pid, SIGSTOP);
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        enqueue(clients[i], "INCR count");
        if (i == 3)
            enqueue(clients[i], "EVAL %s 2 a b", ENDLESS_TRANSFER);
        enqueue(clients[i], "INCR count");
        client_flush(clients[i]);
    }
    kill(server->process.pid, SIGCONT);

    int counted = 2;

    for (size_t i = 0; i < 2 * COUNT_OF(clients); i++) {
        if (i / 2 != 3 && next_reply(clients[i / 2])->type == REDIS_REPLY_INTEGER)
            counted++;
        else if (i / 2 != 3)
            assert_reply(clients[i / 2]->reply, "-" BUSY);
    }
    wait_until(ask(clients[0], "SCRIPT KILL")->type == REDIS_REPLY_STATUS);
    assert_int_equal(next_reply(clients[3])->type, REDIS_REPLY_INTEGER);
    assert_error(next_reply(clients[3]), "killed");
    assert_int_equal(next_reply(clients[3])->integer, counted);
}

TEST(a_script_outlasts_the_threshold_and_a_pause_of_the_process)
{
    struct server *server =
        server_start("--maxmemory 32mb --lua-time-limit 10 --script-time-limit 400");
    struct client *client = client_connect(server);

    enqueue(
        client, "EVAL %s 0",
        "local function now() local t = redis.call('time') return t[1] + t[2] / 1e6 end "
        "local began = now() redis.call('set', 'a', 90) redis.log(redis.LOG_WARNING, 'began') "
        "while now() < began + 0.3 do end for i = 1, 3e6 do end return redis.call('set', 'b', 10)");
    client_flush(client);
    wait_until(strstr(server_log(server), "began"));
    kill(server->process.pid, SIGSTOP);
    usleep(500000);
    kill(server->process.pid, SIGCONT);
    assert_reply(next_reply(client), "+OK");
    expect(client, "MGET a b", "[90, 10]");
}

TEST(a_stop_undoes_a_busy_script_before_it_saves)
{
    fresh_folder();

    struct server *server = start_warm("--threads 1 --busy-reply-threshold 50");

    begin_transfer(server);
    server_stop(server);
    expect(client_connect(start_warm("")), "MGET a b", "[100, 0]");
}

TEST(the_watchdog_is_fed_during_a_script)
{
    fresh_folder();

    int manager = manager_in_folder();

    setenv("WATCHDOG_USEC", "200000", 1);
    struct server *server =
        server_start("--maxmemory 32mb --threads 1 --busy-reply-threshold 0 --script-time-limit 0");
    unsetenv("WATCHDOG_USEC");

    begin_transfer(server);
    while (*next_notice(manager, MSG_DONTWAIT))
        continue;
    for (int i = 0; i < 3; i++)
        await_notice(manager, "WATCHDOG=1");
    manager_close(manager);
    server_stop(server);
}

TEST(idle_lua_states_give_their_memory_back_to_a_full_cache)
{
    enum { THREADS = 32 };
    struct server *server = server_start("--maxmemory 32mb --threads %d", THREADS);
    struct client *client = NULL;

    for (int i = 0; i < THREADS; i++)
        assert_reply(ask(client = client_connect(server), "EVAL %s 0",
                         "local t = {} for i = 1, 3000 do t[i] = 'garbage' .. i end return 1"),
                     ":1");

    long long held = info_number(client, "used_memory_lua");

    write_keys(server, keys_filling(32 * MIB, 1000, 0));
    wait_until(info_number(client, "used_memory_lua") < held / 2);
    assert_true(ask_integer(client, "DBSIZE") > 5000);
}

TEST(the_reads_of_a_busy_script_count_once)
{
    struct server *server = server_start("--maxmemory 32mb --threads 1 --busy-reply-threshold 50");
    struct client *runner = client_connect(server), *other = client_connect(server);

    expect(runner, "SET a 1", "+OK");
    enqueue(runner, "EVAL %s 0", "redis.call('mget', 'a', 'b') while true do end");
    client_flush(runner);
    wait_until(ask(other, "PING")->type == REDIS_REPLY_ERROR);
    expect(other, "SCRIPT KILL", "+OK");
    assert_error(next_reply(runner), "killed");
    assert_int_equal(info_number(other, "keyspace_hits"), 1);
    assert_int_equal(info_number(other, "keyspace_misses"), 1);
}
