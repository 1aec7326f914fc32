/* Those who make life hard for the others. */
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/integration/soak/scenes.h"

static void dawdle(struct actor *actor, size_t max_ms)
{
    for (size_t left = roll(actor, max_ms / 10); left > 0 && !actor->stage->is_over; left--)
        usleep(10000);
}

/* Asks for more than the sockets hold, and at times stays away for longer than plrud tolerates. */
void play_slow_reader(struct actor *actor)
{
    enum { READS = 12 };
    char key[NAME_SIZE];

    pick_large_key(actor, key);
    say(actor, "SET %s %s", key, new_value(actor, key, new_stamp(actor), MIB + roll(actor, MIB)));
    for (int i = 0; i < READS; i++)
        say(actor, "GET %s", key);
    say_now(actor);
    dawdle(actor, roll(actor, 4) ? 200 : 2000);
    hear(actor);
    for (int i = 0; i < READS; i++)
        check_value(actor, key, hear(actor));
}

/* Leaves behind unread replies, a transaction and half a value. A reader would catch any effect. */
void play_dropper(struct actor *actor)
{
    size_t size = MIN_VALUE + roll(actor, 2 * MIB);
    char key[NAME_SIZE], start[2 * NAME_SIZE];

    pick_large_key(actor, key);
    for (size_t reads = roll(actor, 4); reads > 0; reads--)
        say(actor, "GET %s", key);
    if (roll(actor, 2)) {
        say(actor, "WATCH %s", key);
        say(actor, "MULTI");
        say(actor, "SET %s uncommitted", key);
    }
    say_now(actor);
    snprintf(start, sizeof(start), "*3\r\n$3\r\nSET\r\n$%zu\r\n%s\r\n$%zu\r\n", strlen(key), key,
             size);
    say_raw(actor, start, strlen(start));
    /* It reads nothing, so it must not wait for the server to read. */
    send(actor->context->fd, new_value(actor, "another key", 1, size), roll(actor, size),
         MSG_DONTWAIT | MSG_NOSIGNAL);
    dawdle(actor, 40);
    if (roll(actor, 2))
        setsockopt(actor->context->fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    actor_disconnect(actor);
}

static long long evicted_keys(struct actor *actor)
{
    const redisReply *info = call(actor, "INFO stats");
    const char *field = info ? strstr(info->str, "\nevicted_keys:") : NULL;

    return field ? strtoll(strchr(field, ':') + 1, NULL, 10) : 0;
}

static void change_something(struct actor *actor)
{
    static const char *const policies[] = {"plrum", "bplru", "clock",     "planar",
                                           "lru",   "lirs",  "clock-pro", "s3-clock"};

    call(actor, "CONFIG SET maxmemory %dmb", roll(actor, 2) ? 32 : 20 + (int)roll(actor, 12));
    dawdle(actor, 100);
    call(actor, "CONFIG SET maxmemory-policy %s", policies[roll(actor, COUNT_OF(policies))]);
    call(actor, roll(actor, 8) ? "SCAN 0 COUNT 500" : "SCRIPT FLUSH");
    dawdle(actor, 100);
}

/* Flushes only a cache that has been full, however slow the machine is. That is its one check. */
void play_operator(struct actor *actor)
{
    long long evicted = evicted_keys(actor);

    for (size_t changes = 2 + roll(actor, 20); changes > 0 && !actor->stage->is_over; changes--)
        change_something(actor);
    while (!actor->stage->is_over && evicted_keys(actor) <= evicted)
        change_something(actor);
    if (!actor->stage->is_over && call(actor, roll(actor, 2) ? "FLUSHALL" : "FLUSHDB ASYNC"))
        actor->checks++;
}
