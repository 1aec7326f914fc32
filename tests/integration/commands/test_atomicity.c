/* Commands from several connections, on several workers, over keys in several shards.
 *
 * Every connection's pipeline is sent before any reply is read, so the workers run them at once.
 */
#include <string.h>

#include "tests/integration/support/harness.h"

enum { CLIENTS = 4, ROUNDS = 20, DEPTH = 100 };

static struct client *clients[CLIENTS];

/* Replies that show an effect. A race in which every command is a no-op proves nothing. */
static int effects;

static void start(const char *maxmemory)
{
    struct server *server =
        server_start("--maxmemory %s --threads %d --shards 16", maxmemory, CLIENTS);

    for (int i = 0; i < CLIENTS; i++)
        clients[i] = client_connect(server);
    effects = 0;
}

static void send_all(void)
{
    for (int i = 0; i < CLIENTS; i++)
        for (int done = 0; !done;)
            assert_int_equal(redisBufferWrite(clients[i]->context, &done), REDIS_OK);
}

/* `send` queues one request for a client, and `check` reads its reply. */
static void race(void send(int who, int turn), void check(int who, const redisReply *reply))
{
    for (int round = 0; round < ROUNDS; round++) {
        for (int who = 0; who < CLIENTS; who++)
            for (int i = 0; i < DEPTH; i++)
                send(who, round * DEPTH + i);
        send_all();
        for (int who = 0; who < CLIENTS; who++)
            for (int i = 0; i < DEPTH; i++)
                check(who, next_reply(clients[who]));
    }
}

/* The writers list the keys in opposite orders, which would deadlock a server that locked shards in
 * argument order. */
static void write_or_read_all(int who, int turn)
{
    int n = turn * CLIENTS + who;

    if (who == 0)
        enqueue(clients[who], "MSET a %d b %d c %d d %d e %d f %d", n, n, n, n, n, n);
    else if (who == 1)
        enqueue(clients[who], "MSET f %d e %d d %d c %d b %d a %d", n, n, n, n, n, n);
    else
        enqueue(clients[who], "MGET c a e b f d");
}

static void check_all_equal(int who, const redisReply *reply)
{
    if (who < 2) {
        assert_reply(reply, "+OK");
        return;
    }
    assert_int_equal(reply->elements, 6);
    for (size_t i = 1; i < reply->elements; i++)
        assert_bulk(reply->element[i], reply->element[0]->str, reply->element[0]->len);
}

TEST(mget_never_sees_half_an_mset)
{
    start("64mb");
    expect(clients[0], "MSET a 0 b 0 c 0 d 0 e 0 f 0", "+OK");
    race(write_or_read_all, check_all_equal);
}

static void rename_or_count(int who, int turn)
{
    if (who < 2)
        enqueue(clients[who], "RENAME name%d name%d", (turn + who) % 4, (turn + who + 1) % 4);
    else
        enqueue(clients[who], "EXISTS name0 name1 name2 name3");
}

static void check_one_name(int who, const redisReply *reply)
{
    if (who >= 2)
        assert_reply(reply, ":1");
    else if (reply->type == REDIS_REPLY_STATUS)
        effects++;
    else
        assert_reply(reply, "-ERR no such key");
}

TEST(a_renamed_key_always_has_exactly_one_name)
{
    start("64mb");
    expect(clients[0], "SET name0 value", "+OK");
    race(rename_or_count, check_one_name);
    assert_true(effects >= ROUNDS);
}

static void create_or_delete_all(int who, int turn)
{
    (void)turn;
    enqueue(clients[who], who < 2 ? "MSETNX a 1 b 1 c 1 d 1" : "DEL d c b a");
}

static void check_all_or_nothing(int who, const redisReply *reply)
{
    assert_int_equal(reply->type, REDIS_REPLY_INTEGER);
    if (reply->integer != 0) {
        assert_reply(reply, who < 2 ? ":1" : ":4");
        effects++;
    }
}

TEST(msetnx_and_del_take_all_their_keys_or_none)
{
    start("64mb");
    race(create_or_delete_all, check_all_or_nothing);
    assert_true(effects >= ROUNDS);
    assert_int_equal(ask_integer(clients[0], "DBSIZE") % 4, 0);
}

static void increment(int who, int turn)
{
    (void)turn;
    enqueue(clients[who], "INCR counter");
}

static void check_unique(int who, const redisReply *reply)
{
    static bool seen[CLIENTS * ROUNDS * DEPTH];

    (void)who;
    assert_in_range(reply->integer, 1, COUNT_OF(seen));
    assert_false(seen[reply->integer - 1]);
    seen[reply->integer - 1] = true;
}

TEST(no_increment_is_lost)
{
    start("64mb");
    race(increment, check_unique);
}

/* A value is one byte repeated, and the byte determines the size, so a torn value is detected. */
enum { SIZE_UNIT = 160 };

static void write_or_read_one(int who, int turn)
{
    static char value[256 * SIZE_UNIT];
    size_t byte = (size_t)(turn * 7 + who) % 255 + 1, size = byte * SIZE_UNIT;

    if (who < 2)
        enqueue(clients[who], "SET key%d %b", turn, memset(value, (int)byte, size), size);
    else
        enqueue(clients[who], "GET key%d", who == 2 ? turn : turn / 2);
}

static void check_whole(int who, const redisReply *reply)
{
    if (who < 2) {
        assert_reply(reply, "+OK");
    } else if (reply->type != REDIS_REPLY_NIL) {
        assert_int_equal(reply->len, (unsigned char)reply->str[0] * SIZE_UNIT);
        assert_int_equal(memcmp(reply->str, reply->str + 1, reply->len - 1), 0);
        effects++;
    }
}

TEST(values_stay_whole_while_other_workers_evict)
{
    start("32mb --compression no");
    race(write_or_read_one, check_whole);
    assert_in_range(effects, ROUNDS * DEPTH / 2, 2 * ROUNDS * DEPTH);
    assert_true(info_number(clients[0], "evicted_keys") > 0);
}
