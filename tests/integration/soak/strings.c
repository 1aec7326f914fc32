/* Strings, alone and in pairs that must change together. */
#include "tests/integration/soak/scenes.h"

enum { PIPELINE = 16 };

void pick_shared_key(struct actor *actor, char key[static NAME_SIZE])
{
    snprintf(key, NAME_SIZE, "shared:%zu", roll(actor, roll(actor, 2) ? 100 : 50000));
}

void pick_large_key(struct actor *actor, char key[static NAME_SIZE])
{
    snprintf(key, NAME_SIZE, "large:%zu", roll(actor, roll(actor, 2) ? 4 : 200));
}

size_t pick_size(struct actor *actor)
{
    return MIN_VALUE + roll(actor, (size_t)16 << roll(actor, 12));
}

void play_strings(struct actor *actor)
{
    /* Each is given a key and a value, and answers with the value that the key had. */
    static const char *const commands[] = {
        "GET %s",        "GET %s",       "GETEX %s PX 50",      "GETDEL %s",
        "SET %s %s GET", "GETSET %s %s", "SET %s %s GET PX 20", "SET %s %s GET EX 100",
    };
    char keys[PIPELINE][NAME_SIZE];

    for (size_t i = 0; i < PIPELINE; i++) {
        pick_shared_key(actor, keys[i]);
        say(actor, commands[roll(actor, COUNT_OF(commands))], keys[i],
            new_value(actor, keys[i], new_stamp(actor), pick_size(actor)));
    }
    for (size_t i = 0; i < PIPELINE; i++)
        check_value(actor, keys[i], hear(actor));
}

/* With one writer, a key is either gone or as last written. Its name changes with the connection,
 * since a write on a lost one may still be on its way. */
void play_own_keys(struct actor *actor)
{
    size_t slot = roll(actor, OWN_KEYS);
    uint32_t stamp = new_stamp(actor), *last = &actor->own_stamps[slot];
    char key[NAME_SIZE];

    snprintf(key, sizeof(key), "own:%ld:%zu", actor->connections, slot);
    const char *value = new_value(actor, key, stamp, pick_size(actor));

    if (!roll(actor, 8)) {
        if (call(actor, "DEL %s", key))
            *last = 0;
    } else if (roll(actor, 2)) {
        if (call(actor, "SET %s %s", key, value))
            *last = stamp;
    } else if (call(actor, "SET draft %s", value)) {
        if (call(actor, "EVAL %s 2 draft %s",
                 "return redis.call('EXISTS', KEYS[1]) == 1 and redis.call('RENAME', unpack(KEYS))",
                 key))
            *last = actor->reply->type == REDIS_REPLY_NIL ? *last : stamp;
    }
    stamp = check_value(actor, key, call(actor, "GET %s", key));
    if (stamp && stamp != *last)
        actor_fail(actor, "%s has the stamp %08x, but was left with %08x", key, stamp, *last);
}

/* A few are above max-value-size. */
void play_large_values(struct actor *actor)
{
    size_t size = MIN_VALUE + roll(actor, roll(actor, 16) ? MIB : MAX_VALUE - MIN_VALUE);
    char key[NAME_SIZE];

    pick_large_key(actor, key);
    const char *value = new_value(actor, key, new_stamp(actor), size);

    if (roll(actor, 4))
        call(actor, "SET %s %s", key, value);
    else
        check_value(actor, key, call(actor, "GETSET %s %s", key, value));
    check_value(actor, key, call(actor, "GET %s", key));
}

/* Either half may be evicted, but the two never differ. */
static void check_pair(struct actor *actor, const char *pair, const redisReply *halves)
{
    if (length_of(actor, halves) != 2)
        return;
    uint32_t left = check_value(actor, pair, halves->element[0]);
    uint32_t right = check_value(actor, pair, halves->element[1]);

    if (left && right && left != right)
        actor_fail(actor, "%s is torn: %08x and %08x", pair, left, right);
}

static const char *pick_pair(struct actor *actor, char pair[static NAME_SIZE])
{
    snprintf(pair, NAME_SIZE, "pair:%zu", roll(actor, 16));
    return new_value(actor, pair, new_stamp(actor), pick_size(actor));
}

void play_transactions(struct actor *actor)
{
    char pair[NAME_SIZE];
    const char *value = pick_pair(actor, pair);

    if (!roll(actor, 4))
        call(actor, "MSET %s:left %s %s:right %s", pair, value, pair, value);
    if (roll(actor, 2))
        call(actor, "WATCH %s:left", pair);
    if (!call(actor, "MULTI"))
        return;
    say(actor, "MGET %s:left %s:right", pair, pair);
    say(actor, "DEL %s:left %s:right", pair, pair);
    say(actor, "SET %s:left %s", pair, value);
    say(actor, "SET %s:right %s", pair, value);
    for (int queued = 0; queued < 4; queued++)
        hear(actor);

    const redisReply *replies = call(actor, "EXEC");
    if (replies && replies->type != REDIS_REPLY_NIL && length_of(actor, replies)) {
        check_pair(actor, pair, replies->element[0]);
        for (size_t i = 1; i < replies->elements; i++)
            unless_refused(actor, replies->element[i]);
    }
    check_pair(actor, pair, call(actor, "MGET %s:left %s:right", pair, pair));
}

void play_scripts(struct actor *actor)
{
    static const char swap[] = "local old = redis.call('MGET', unpack(KEYS)) "
                               "redis.call('DEL', unpack(KEYS)) "
                               "for _, key in ipairs(KEYS) do redis.call('SET', key, ARGV[1]) end "
                               "return old --";
    char pair[NAME_SIZE];
    const char *value = pick_pair(actor, pair);
    int variant = (int)roll(actor, 10000); /* more than the script cache holds */

    check_pair(actor, pair,
               call(actor, "EVAL %s%d 2 %s:left %s:right %s", swap, variant, pair, pair, value));
}
