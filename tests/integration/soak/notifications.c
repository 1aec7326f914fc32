/* Pub/sub, keyspace events, tracking and blocking pops. A message that never comes fails the test
 * by the timeout of the read. Most steps listen on their second connection. */
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "tests/integration/soak/soak_workloads.h"

static bool is_text(const redisReply *reply, const char *text)
{
    return reply->type == REDIS_REPLY_STRING && strcmp(reply->str, text) == 0;
}

static const redisReply *last_of(struct soak_client *client, const redisReply *array)
{
    if (length_of(client, array) < 2)
        soak_client_fail(client, "expected a message");
    return array->element[array->elements - 1];
}

static bool should_stop(const struct soak_client *client)
{
    return client->soak->is_over || client->soak->is_quiet;
}

/* Opens the second connection and sends `command` on it. After a refusal, closes both. */
static bool start_listener(struct soak_client *client, const char *command)
{
    soak_client_switch(client);
    if (call(client, "CLIENT ID")) {
        client->listener_id = client->reply->integer;
        if (call(client, command)) {
            soak_client_switch(client);
            return true;
        }
    }
    soak_client_disconnect(client);
    return false;
}

/* Pub/sub. The stamps of a channel's messages count up. */

static void publish(struct soak_client *client, const char *command, const char *channel,
                    long long max_receivers)
{
    const char *message = new_value(client, channel, client->published + 1, pick_size(client));
    const redisReply *count = call(client, "%s %s %s", command, channel, message);

    if (!count)
        return;
    if (count->type != REDIS_REPLY_INTEGER || count->integer > max_receivers)
        soak_client_fail(client, "%s counted %lld receivers", command, count->integer);
    client->published++;
    client->checks += count->integer > 0;
}

void step_publisher(struct soak_client *client)
{
    /* The server may not yet have seen the subscriber's previous connection close. */
    publish(client, "PUBLISH", "news", 4);
}

void step_shard_publisher(struct soak_client *client)
{
    publish(client, "SPUBLISH", "shard", 2);
}

static const struct subscription {
    const char *command, *kind, *channel;
} subscriptions[] = {
    {"SUBSCRIBE news", "message", "news"},
    {"PSUBSCRIBE n?w*", "pmessage", "news"},
    {"SSUBSCRIBE shard", "smessage", "shard"},
};

/* Returns false if it is a reply and not a message. */
static bool check_message(struct soak_client *client, const redisReply *reply)
{
    if (!reply || reply->type != REDIS_REPLY_ARRAY)
        return false;
    for (size_t i = 0; i < COUNT_OF(subscriptions); i++) {
        if (!length_of(client, reply) || !is_text(reply->element[0], subscriptions[i].kind))
            continue;

        uint32_t stamp = check_value(client, subscriptions[i].channel, last_of(client, reply));
        uint32_t *last = &client->own_stamps[i];

        if (*last && stamp != *last + 1)
            soak_client_fail(client, "%s %u came after %u", subscriptions[i].kind, stamp, *last);
        *last = stamp;
        return true;
    }
    return false;
}

static void call_among_messages(struct soak_client *client, const char *command)
{
    queue_command(client, command);
    while (check_message(client, read_reply(client)))
        continue;
}

/* Subscribing again changes nothing, and its reply ends the step when nobody publishes. */
void step_subscriber(struct soak_client *client)
{
    for (size_t i = 0; i < COUNT_OF(subscriptions); i++)
        call_among_messages(client, subscriptions[i].command);
    usleep(1000);
}

/* Publishes to a subscriber that never reads. Each time that the server drops it is one check. */
void step_deaf_subscriber(struct soak_client *client)
{
    enum { SIZE = 200 * KIB, MAX_BYTES = 64 * MIB }; /* more than the server and sockets hold */
    char channel[NAME_SIZE], command[2 * NAME_SIZE];

    snprintf(channel, sizeof(channel), "deaf:%ld", client->steps);
    snprintf(command, sizeof(command), "SUBSCRIBE %s", channel);
    if (!start_listener(client, command))
        return;
    for (size_t bytes = 0; !client->soak->is_over;) {
        const redisReply *count =
            call(client, "PUBLISH %s %s", channel, new_value(client, channel, 1, SIZE));

        if (count && !count->integer) {
            if (!bytes)
                soak_client_fail(client, "it was dropped before it had a message");
            client->checks++;
            break;
        }
        bytes += count ? SIZE : 0;
        if (bytes > MAX_BYTES)
            soak_client_fail(client, "it is still subscribed after %zu bytes", bytes);
    }
    soak_client_disconnect(client);
    /* The other publishers have had to wait for it. */
    for (int left = 30; left > 0 && !should_stop(client); left--)
        usleep(10000);
}

/* Keyspace events. */

static void await_event(struct soak_client *client, const char *key)
{
    enum { CHANNEL = 2, FIELDS = 4 };
    char channel[2 * NAME_SIZE];
    const redisReply *event;

    snprintf(channel, sizeof(channel), "__keyspace@0__:%s", key);
    soak_client_switch(client);
    do {
        event = read_reply(client);
        if (length_of(client, event) != FIELDS)
            soak_client_fail(client, "expected an event");
    } while (!is_text(event->element[CHANNEL], channel) || !is_text(last_of(client, event), "set"));
    soak_client_switch(client);
    client->checks++;
}

/* The listener gets the events of its own keys, and of every eviction and expiry. Those of every
 * write could fill notification-memory, which disconnects even a prompt reader. Events are on for
 * only part of the time, since they change how writes and scripts run. */
void step_keyspace_events(struct soak_client *client)
{
    char key[NAME_SIZE];

    if (!start_listener(client, "PSUBSCRIBE __key*@0__:e[vx]*"))
        return;
    if (call(client, "CONFIG SET notify-keyspace-events KEA")) {
        for (int i = 0; i < 20 && !should_stop(client); i++) {
            snprintf(key, sizeof(key), "event:%ld:%d", client->steps, i);
            if (call(client, "SET %s %s PX 20", key, new_value(client, key, 1, pick_size(client))))
                await_event(client, key);
        }
    }
    soak_client_disconnect(client);
    soak_client_switch(client);
    while (!call(client, "CONFIG SET notify-keyspace-events %s", ""))
        continue;
    soak_client_disconnect(client);
    usleep(100000);
}

/* Tracking. */

static bool invalidates(struct soak_client *client, const redisReply *message, const char *key)
{
    const redisReply *keys = last_of(client, message);

    return keys->type == REDIS_REPLY_NIL ||
           (length_of(client, keys) == 1 && is_text(keys->element[0], key));
}

/* Tracks keys that the other workloads change, and a new one whose invalidation it waits for. */
void step_tracking(struct soak_client *client)
{
    char key[NAME_SIZE];

    if (!client->other && !start_listener(client, "SUBSCRIBE __redis__:invalidate"))
        return;
    if (!call(client, "CLIENT TRACKING ON REDIRECT %lld", client->listener_id))
        return;
    pick_shared_key(client, key);
    check_value(client, key, call(client, "GET %s", key));
    snprintf(key, sizeof(key), "tracked:%ld", client->steps);
    if (!call(client, "GET %s", key) || !call(client, "SET %s changed PX 20", key))
        return;
    soak_client_switch(client);
    while (!invalidates(client, read_reply(client), key))
        continue;
    soak_client_switch(client);
    client->checks++;
}

/* Blocking pops. */

static const struct queue {
    const char *pop, *push; /* given the key, and for a push an element */
} queues[] = {
    {"BLPOP nothing %s 0", "RPUSH %s %s"},
    {"BRPOP %s 0", "LPUSH %s %s"},
    {"BZPOPMIN %s 0", "ZADD %s 1 %s"},
    {"BZPOPMAX nothing %s 0", "ZADD %s 1 %s"},
};

/* The pop has no timeout, which would hide a lost wake. An element can be evicted or flushed before
 * it is taken, and is then pushed again. */
void step_blocking_pops(struct soak_client *client)
{
    const struct queue *queue = &queues[pick_below(client, COUNT_OF(queues))];
    int64_t deadline = monotonic_ms() + TEST_TIMEOUT_SECONDS * 1000;
    uint32_t stamp = new_stamp(client);
    char key[NAME_SIZE];

    snprintf(key, sizeof(key), "queue:%ld", client->steps);
    soak_client_switch(client);
    queue_command(client, queue->pop, key);
    flush_commands(client);
    soak_client_switch(client);
    do {
        const redisReply *exists = call(client, "EXISTS %s", key);

        if (exists && !exists->integer)
            call(client, queue->push, key, new_value(client, key, stamp, pick_size(client)));
        if (monotonic_ms() > deadline)
            soak_client_fail(client, "the waiter for %s was not served", key);
    } while (poll(&(struct pollfd){.fd = client->other->fd, .events = POLLIN}, 1, 20) < 1);
    soak_client_switch(client);

    const redisReply *popped = read_reply(client);

    if (popped && (length_of(client, popped) < 2 || !is_text(popped->element[0], key) ||
                   check_value(client, key, popped->element[1]) != stamp))
        soak_client_fail(client, "the waiter for %s got something else", key);
    soak_client_switch(client);
    call(client, "DEL %s", key);
}
