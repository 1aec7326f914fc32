/* Random commands, transactions and scripts on a cache so small that most of them evict or are
 * refused. The model is a Redis with no limit. Each result must be the model's, given the keys that
 * were there at the start; or it is an error, and nothing has changed. */
#include <stdlib.h>

#include "tests/integration/checks/memory_checks.h"

enum { KEYS_PER_TYPE = 4, KEYS = 5 * KEYS_PER_TYPE, MAX_COMMANDS = 6, MAX_ARGS = 700, STEPS = 500 };

/* s, l, t, z and h are a key of a string, list, set, sorted set and hash, and k any key. n is a
 * count, o an offset, v a value and m a member. What follows a * is repeated. A form that starts
 * with ? has a reply in no particular order. */
static const char *const forms[] = {
    "SET s v",
    "APPEND s v",
    "SETRANGE s o m",
    "SETRANGE s o m",
    "GETRANGE s 0 n",
    "MGET s s s",
    "MSET s v s v",
    "BITOP XOR s s s",
    "SETBIT s o 1",
    "BITFIELD s SET u8 o 7 INCRBY u8 o 1",
    "RPUSH l * m",
    "LPUSH l * m",
    "LPOP l n",
    "LTRIM l 5 -9",
    "LMOVE l l LEFT RIGHT",
    "LSET l 3 v",
    "LREM l 0 m",
    "LRANGE l 0 -1",
    "SORT l ALPHA STORE l",
    "SORT t ALPHA LIMIT n n",
    "SORT z ALPHA DESC GET # GET # STORE l",
    "SADD t * m",
    "SADD t * m",
    "SREM t * m",
    "SMOVE t t m",
    "SUNIONSTORE t t t t",
    "SINTERSTORE t t t",
    "SDIFFSTORE t t t",
    "?SUNION t t",
    "?SINTER t t",
    "ZADD z * n m",
    "ZREM z * m",
    "ZREMRANGEBYRANK z 3 n",
    "ZPOPMIN z n",
    "ZUNIONSTORE z 2 z t",
    "ZINTERSTORE z 2 z z",
    "ZUNION 2 z z WITHSCORES",
    "ZRANGESTORE z z 1 -1",
    "HSET h * m m",
    "HSET h m v",
    "HDEL h * m",
    "HINCRBY h count n",
    "COPY s s REPLACE",
    "COPY l l REPLACE",
    "COPY t t REPLACE",
    "COPY h h REPLACE",
    "RENAME s s",
    "RENAME z z",
    "RENAME k k",
    "DEL k",
    "EXPIRE k 100000",
    "EXPIRE k 100000",
    "PERSIST k",
};

static const char types[] = "sltzh";

/* Runs the commands in ARGV, each after the number of its arguments. */
static const char script[] = "local replies, at = {}, 1 "
                             "while at <= #ARGV do "
                             "  local reply = redis.pcall(unpack(ARGV, at + 1, at + ARGV[at])) "
                             "  replies[#replies + 1], at = type(reply) == 'table' and reply.err "
                             "and {err = 'ERR'} or reply, at + ARGV[at] + 1 "
                             "end "
                             "return replies";

struct command {
    bool is_unordered;
    int argc;
    const char *argv[MAX_ARGS];
    size_t lens[MAX_ARGS];
    char texts[MAX_ARGS][12];
};

static struct run {
    struct client *plrud, *model;
    struct random random;
    const char *policy;
    bool is_declared[KEYS];
    struct command commands[MAX_COMMANDS];
    size_t count;
    int refusals, evictions, ballast;
} run;

static size_t below(size_t bound)
{
    return random_below(&run.random, bound);
}

static const char *key_name(size_t key)
{
    static char names[KEYS][3];

    names[key][0] = types[key / KEYS_PER_TYPE];
    names[key][1] = (char)('0' + key % KEYS_PER_TYPE);
    return names[key];
}

/* Inventing commands. */

static void add_argument(struct command *command, const char *bytes, size_t len)
{
    command->argv[command->argc] = bytes;
    command->lens[command->argc++] = len;
}

static void add_word(struct command *command, const char *word, size_t len)
{
    char *text = command->texts[command->argc];
    size_t member = below(3000);

    if (len != 1 || !strchr("sltzhknovm", *word)) {
        add_argument(command, word, len);
    } else if (*word == 'n' || *word == 'o') {
        add_argument(command, text,
                     (size_t)sprintf(text, "%zu", below(*word == 'n' ? 400 : 700000)));
    } else if (*word == 'v') {
        add_argument(command, filler() + below(1000), below(below(2) ? 100 : 120000));
    } else if (*word == 'm') {
        add_argument(command, filler() + member, member % 300 ? 8 + member % 400 : 20000);
    } else {
        size_t key = *word == 'k' ? below(KEYS)
                                  : (size_t)(strchr(types, *word) - types) * KEYS_PER_TYPE +
                                        below(KEYS_PER_TYPE);

        run.is_declared[key] = true;
        add_argument(command, key_name(key), 2);
    }
}

static void add_words(struct command *command, const char *words)
{
    for (size_t len; *words && *words != '*'; words += len + (words[len] == ' ')) {
        len = strcspn(words, " ");
        add_word(command, words, len);
    }
}

static void invent(struct command *command, const char *form)
{
    const char *repeated = strchr(form, '*');

    command->argc = 0;
    command->is_unordered = *form == '?';
    add_words(command, form + command->is_unordered);
    for (size_t times = repeated ? 1 + below(300) : 0; times--;)
        add_words(command, repeated + 2);
}

/* The first command of a transaction or a script, which tells what was there at its start. */
static void append_existence_checks(struct client *client)
{
    for (size_t key = 0; key < KEYS; key++) {
        if (run.is_declared[key])
            enqueue(client, "EXISTS %s", key_name(key));
    }
}

/* Comparing. */

static uint64_t digest(const redisReply *reply, bool is_unordered)
{
    uint64_t hash = (uint64_t)reply->type * 31 + (uint64_t)reply->integer;

    for (size_t i = 0; reply->type == REDIS_REPLY_STRING && i < reply->len; i++)
        hash = (hash ^ (uint8_t)reply->str[i]) * 0x100000001b3;
    for (size_t i = 0; i < reply->elements; i++)
        hash = hash * (is_unordered ? 1 : 0x100000001b3) + digest(reply->element[i], false);
    return hash;
}

static bool is_refusal(const redisReply *reply)
{
    return reply->type == REDIS_REPLY_ERROR &&
           (strstr(reply->str, "OOM") || strstr(reply->str, "EXECABORT") ||
            strstr(reply->str, "max") || strstr(reply->str, "script-memory"));
}

static void note_missing(size_t key)
{
    long long ttl = ask_integer(run.model, "TTL %s", key_name(key));

    if (ttl != -2 &&
        (strcmp(run.policy, "noeviction") == 0 || (ttl == -1 && strstr(run.policy, "volatile"))))
        fail_test("%s is gone, and %s may not evict it", key_name(key), run.policy);
    ask(run.model, "DEL %s", key_name(key));
}

static void compare_value(size_t key)
{
    static const char *const reads[][2] = {{"string", "GET %s"},
                                           {"list", "LRANGE %s 0 -1"},
                                           {"set", "SMEMBERS %s"},
                                           {"hash", "HGETALL %s"},
                                           {"zset", "ZRANGE %s 0 -1 WITHSCORES"},
                                           {"none", "GET %s"}};
    const char *name = key_name(key);
    long long ttl = ask_integer(run.plrud, "TTL %s", name);
    size_t type = 0;

    if (ttl == -2)
        note_missing(key);
    assert_int_equal(ttl > 0 ? 0 : ttl,
                     ask_integer(run.model, "TTL %s", name) > 0 ? 0 : run.model->reply->integer);
    for (ask(run.model, "TYPE %s", name); strcmp(reads[type][0], run.model->reply->str) != 0;)
        type++;
    if (!is_refusal(ask(run.plrud, reads[type][1], name)) &&
        digest(run.plrud->reply, type == 2 || type == 3) !=
            digest(ask(run.model, reads[type][1], name), type == 2 || type == 3))
        fail_test("%s differs from the model", name);
}

static void compare_reply(const struct command *command, const redisReply *reply)
{
    redisAppendCommandArgv(run.model->context, command->argc, (const char **)command->argv,
                           command->lens);
    if (digest(reply, command->is_unordered) !=
        digest(next_reply(run.model), command->is_unordered))
        fail_test("the reply to %.*s differs from the model's", (int)command->lens[0],
                  command->argv[0]);
}

/* `replies` are those of the existence checks, and then of the commands. */
static void compare_replies(redisReply *const *replies)
{
    for (size_t key = 0; key < KEYS; key++) {
        if (run.is_declared[key] && !(*replies++)->integer)
            note_missing(key);
    }
    for (size_t i = 0; i < run.count; i++)
        compare_reply(&run.commands[i], replies[i]);
}

/* Running. Each returns false after a refusal. */

static void append_command(const struct command *command)
{
    redisAppendCommandArgv(run.plrud->context, command->argc, (const char **)command->argv,
                           command->lens);
}

/* A short request is read with no memory of its own, so nothing is evicted after the checks. A long
 * one goes in a transaction. */
static bool run_alone(void)
{
    for (size_t key = 0; key < KEYS; key++) {
        if (run.is_declared[key] && !ask_integer(run.plrud, "EXISTS %s", key_name(key)))
            note_missing(key);
    }
    append_command(run.commands);
    if (is_refusal(next_reply(run.plrud)))
        return false;
    compare_reply(run.commands, run.plrud->reply);
    return true;
}

static bool run_transaction(void)
{
    size_t queued = run.count;

    enqueue(run.plrud, "MULTI");
    append_existence_checks(run.plrud);
    for (size_t key = 0; key < KEYS; key++)
        queued += run.is_declared[key];
    for (size_t i = 0; i < run.count; i++)
        append_command(&run.commands[i]);
    while (queued-- + 1)
        next_reply(run.plrud);
    if (is_refusal(ask(run.plrud, "EXEC")))
        return false;
    compare_replies(run.plrud->reply->element);
    return true;
}

static bool run_script(void)
{
    static const char *argv[3 + 3 * KEYS + MAX_COMMANDS * (MAX_ARGS + 1)] = {"EVAL", script, "0"};
    static size_t lens[COUNT_OF(argv)] = {4, sizeof script - 1, 1};
    static char counts[MAX_COMMANDS][12];
    int argc = 3;

    for (size_t i = 0; i < (size_t)3 * KEYS; i++) {
        if (run.is_declared[i / 3]) {
            argv[argc] = (const char *[]){"2", "EXISTS", key_name(i / 3)}[i % 3];
            lens[argc] = strlen(argv[argc]);
            argc++;
        }
    }
    for (size_t i = 0; i < run.count; i++) {
        const struct command *command = &run.commands[i];

        lens[argc] = (size_t)sprintf(counts[i], "%d", command->argc);
        argv[argc++] = counts[i];
        memcpy(argv + argc, command->argv, command->argc * sizeof *argv);
        memcpy(lens + argc, command->lens, command->argc * sizeof *lens);
        argc += command->argc;
    }
    redisAppendCommandArgv(run.plrud->context, argc, argv, lens);
    if (is_refusal(next_reply(run.plrud)))
        return false;
    assert_int_equal(run.plrud->reply->type, REDIS_REPLY_ARRAY);
    compare_replies(run.plrud->reply->element);
    return true;
}

static size_t request_bytes(const struct command *command)
{
    size_t bytes = 0;

    for (int i = 0; i < command->argc; i++)
        bytes += command->lens[i] + 16;
    return bytes;
}

/* Takes up the memory that the last step has freed, in a database of its own. */
static void add_ballast(bool has_ttl)
{
    long long before = info_number(run.plrud, "evicted_keys");

    ask(run.plrud, "SELECT 1");
    for (int i = 0; i < 600 && info_number(run.plrud, "evicted_keys") == before; i++) {
        if (is_refusal(ask(run.plrud, has_ttl ? "SET %d %b EX 10000000" : "SET %d %b",
                           run.ballast++, filler(), (size_t)30000)))
            break;
    }
    for (int i = 0; !has_ttl && i < 30; i++)
        ask(run.plrud, "DEL %d", --run.ballast);
    ask(run.plrud, "SELECT 0");
}

static void run_step(void)
{
    long long evicted = info_number(run.plrud, "evicted_keys");
    size_t way = below(3);

    memset(run.is_declared, false, sizeof run.is_declared);
    run.count = way ? 1 + below(MAX_COMMANDS) : 1;
    for (size_t i = 0; i < run.count; i++)
        invent(&run.commands[i], forms[below(COUNT_OF(forms))]);

    bool is_done = way == 0 && request_bytes(run.commands) < KIB ? run_alone()
                   : way == 2                                    ? run_script()
                                                                 : run_transaction();

    run.refusals += !is_done;
    run.evictions += is_done && info_number(run.plrud, "evicted_keys") > evicted;
    for (size_t key = 0; key < KEYS; key++) {
        if (run.is_declared[key])
            compare_value(key);
    }
}

static void check_policy(const char *policy, int shards)
{
    bool evicts_any = strcmp(policy, "noeviction") != 0 && !strstr(policy, "volatile");

    run = (struct run){
        .plrud =
            client_connect(server_start("--maxmemory 16mb --threads 1 --shards %d --compression no "
                                        "--maxmemory-policy %s",
                                        shards, policy)),
        .model = client_connect(server_start_redis()),
        .random = random_seeded(),
        .policy = policy,
    };
    add_ballast(evicts_any);
    for (int step = 0; step < STEPS / (server_is_sanitized() ? 2 : 1); step++) {
        if (strcmp(policy, "noeviction") != 0)
            add_ballast(true);
        run_step();
    }
    print_message("%s: %d steps evicted, and %d were refused\n", policy, run.evictions,
                  run.refusals);
    assert_true(run.evictions + run.refusals > STEPS / (server_is_sanitized() ? 5 : 3));
}

TEST(any_key_may_be_evicted)
{
    check_policy("plrum", 1);
    check_policy("s3-clock", 3);
}

TEST(only_keys_with_a_deadline_may_be_evicted)
{
    check_policy("volatile-lru", 2);
    check_policy("volatile-ttl", 1);
}

TEST(no_key_may_be_evicted)
{
    check_policy("noeviction", 2);
}
