/* Pub/sub and MONITOR. */
#include "server/cluster/agent.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/dispatch/subscriber.h"
#include "server/push/channels.h"
#include "server/replication/replication.h"
#include "store/heap.h"

#define MAX_CONFIRMATION 64 /* apart from the name */
#define SMALL_MESSAGE (4 * KIB)

/* Subscribing. */

static size_t count_links(const struct receiver *receiver, enum interest kind)
{
    if (!receiver)
        return 0;
    if (kind == SHARD_CHANNELS)
        return RELAXED_LOAD(receiver->link_counts[kind]);
    return RELAXED_LOAD(receiver->link_counts[CHANNELS]) +
           RELAXED_LOAD(receiver->link_counts[PATTERNS]);
}

/* `name` is NULL if there was nothing to unsubscribe from. */
static void write_confirmation(struct output *out, const struct call *call,
                               const struct slice *name, size_t count)
{
    output_append(out, out->resp3 ? ">3\r\n" : "*3\r\n", 4);
    reply_string(out, call->command->name);
    if (name)
        reply_bulk(out, *name);
    else
        reply_null(out);
    reply_int(out, (int64_t)count);
}

/* The confirmations count the subscriptions, so the command cannot run again once it has begun. */
static bool reserve_confirmations(struct call *call)
{
    size_t bytes = REPLY_SMALL;

    for (size_t at = 1; at < call->argc; at++)
        bytes += call->argv[at].len + MAX_CONFIRMATION;
    return output_reserve(call->out, bytes);
}

static bool link_or_error(struct call *call, struct receiver *receiver, enum interest kind,
                          struct slice name)
{
    struct store_key key = channel_key(call_hub(call), name);
    struct slice extra = {0};
    struct glob glob;

    if (name.len > STORE_MAX_KEY)
        return call_error(call, "ERR channel exceeds maximum allowed size (%zu bytes)",
                          STORE_MAX_KEY);
    if (kind == PATTERNS) {
        if (!pattern_or_error(call, name, &glob))
            return false;
        extra = (struct slice){(const char *)&glob, glob_bytes(&glob)};
    }
    return linked_or_error(
        call, hub_link(call_hub(call), receiver, kind, &key, extra.len ? &extra : NULL));
}

/* An error follows the confirmations of the names before it. */
static void run_subscribe(struct call *call)
{
    enum interest kind = call->command->variant;

    if (kind == SHARD_CHANNELS && is_nested(call)) {
        call_error(call, "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
        return;
    }

    struct receiver *receiver = reserve_confirmations(call) ? receiver_or_error(call) : NULL;
    size_t reply_start = call->reply_start;

    for (size_t at = 1; receiver && at < call->argc; at++) {
        call->reply_start = call->out->len;
        if (!link_or_error(call, receiver, kind, call->argv[at]))
            break;
        write_confirmation(call->out, call, &call->argv[at], count_links(receiver, kind));
    }
    call->reply_start = reply_start;
}

/* Messages that were published before the link was removed must come before the confirmation. So if
 * any are still queued, the confirmation is queued too. */
static void unsubscribe_from(struct call *call, struct receiver *receiver, enum interest kind,
                             struct slice name)
{
    struct hub *hub = call_hub(call);
    struct store_key key = channel_key(hub, name);
    struct output out;

    if (receiver)
        hub_unlink(hub, receiver, kind, &key);
    if (!receiver || !atomic_load(&receiver->unsent) || is_nested(call)) {
        write_confirmation(call->out, call, &name, count_links(receiver, kind));
        return;
    }

    struct message *message = message_start(MESSAGE_PUSH, name.len + 2 * MAX_CONFIRMATION, &out);

    write_confirmation(&out, call, &name, count_links(receiver, kind));
    message_finish(hub, message, &out);
    receiver_send(hub, receiver, message);
    message_release(hub, message);
    receiver_hold_requests(receiver);
}

static void unsubscribe_from_all(struct call *call, struct receiver *receiver, enum interest kind)
{
    char name[STORE_MAX_KEY];

    call_context(call)->is_committed = true;
    for (const struct link *link; (link = TAILQ_FIRST(&receiver->links[kind]));) {
        memcpy(name, link->topic->name, link->topic->len);
        unsubscribe_from(call, receiver, kind, (struct slice){name, link->topic->len});
    }
}

static void run_unsubscribe(struct call *call)
{
    enum interest kind = call->command->variant;
    struct receiver *receiver = receiver_of(call_client(call));

    if (!reserve_confirmations(call))
        return;
    for (size_t at = 1; at < call->argc; at++)
        unsubscribe_from(call, receiver, kind, call->argv[at]);
    if (call->argc == 1 && receiver && !TAILQ_EMPTY(&receiver->links[kind]))
        unsubscribe_from_all(call, receiver, kind);
    else if (call->argc == 1)
        write_confirmation(call->out, call, NULL, count_links(receiver, kind));
}

static void run_monitor(struct call *call)
{
    struct store_key everything = channel_key(call_hub(call), slice_of(""));
    struct receiver *receiver;

    if (is_nested(call))
        call_error(call, "ERR MONITOR isn't allowed for DENY BLOCKING client");
    else if ((receiver = receiver_or_error(call)) &&
             linked_or_error(call, hub_link(call_hub(call), receiver, MONITORS, &everything, NULL)))
        reply_ok(call->out);
}

/* Publishing. */

/* What the standing reservation needs for a message, beyond its usual size. */
static size_t message_cost(size_t bytes)
{
    return bytes > SMALL_MESSAGE ? bytes : 0;
}

static struct slice channel_of(const struct call *call)
{
    return call->argv[call->argc - 2];
}

static struct slice payload_of(const struct call *call)
{
    return call->argv[call->argc - 1];
}

/* True for a PUBLISH in a cluster, and not for the CLUSTER RELAY that it leads to. */
static bool goes_to_other_nodes(const struct call *call)
{
    return call_server(call)->agent && call->command->channels && !call->command->keys.first;
}

/* A message of a transaction or a script, which is sent only at the commit. */
struct deferred_message {
    struct hub *hub;
    enum interest kind;
    bool is_relayed;
    size_t channel_len, payload_len;
    char bytes[];
};

static void send_deferred(void *data)
{
    const struct deferred_message *message = data;
    struct slice channel = {message->bytes, message->channel_len};
    struct slice payload = {message->bytes + message->channel_len, message->payload_len};

    hub_reserve(message->hub, message_cost(channel.len + payload.len));
    channels_publish(message->hub, message->kind, channel, payload, false);
    if (message->is_relayed)
        agent_relay(message->hub->server, channel, payload);
}

/* Sending cannot be refused by then, so the memory for all such messages is reserved now. */
static int64_t publish_at_commit(struct call *call, enum interest kind)
{
    struct hub *hub = call_hub(call);
    struct slice channel = channel_of(call), payload = payload_of(call);
    int64_t receivers = channels_count_receivers(hub, kind, channel);
    bool is_relayed = goes_to_other_nodes(call);

    if (!receivers && !is_relayed)
        return 0;

    struct deferred_message *message =
        store_defer(call->store, send_deferred, sizeof *message + channel.len + payload.len);

    call_context(call)->deferred_bytes += channel.len + payload.len;
    if (!message || !hub_reserve(hub, message_cost(call_context(call)->deferred_bytes)))
        return NOT_PUBLISHED;
    *message = (struct deferred_message){hub, kind, is_relayed, channel.len, payload.len};
    memcpy(mempcpy(message->bytes, channel.data, channel.len), payload.data, payload.len);
    return receivers;
}

void run_publish(struct call *call)
{
    enum interest kind = call->command->variant;
    struct hub *hub = call_hub(call);
    struct slice channel = channel_of(call), payload = payload_of(call);
    size_t bytes = channel.len + payload.len, limit = hub_unsent_limit(hub);
    bool may_be_heard = channels_have_subscribers(hub, kind),
         is_relayed = goes_to_other_nodes(call);
    int64_t receivers = 0;

    if (bytes + (is_nested(call) ? call_context(call)->deferred_bytes : 0) > limit) {
        call_refuse(call, "ERR %s notification-memory and client-output-buffer-limit (%zu bytes)",
                    bytes > limit ? "message exceeds" : "messages together exceed", limit);
        return;
    }
    if ((may_be_heard || is_relayed) && is_nested(call)) {
        call_client(call)->has_published_nested = true;
        receivers = publish_at_commit(call, kind);
    } else if (may_be_heard) {
        if (hub_makes_wait(hub, call->now)) {
            call_wait(call, WAIT_SUBSCRIBERS, NO_WAIT_DEADLINE);
            return;
        }
        hub_reserve(hub, message_cost(bytes));
        receivers = channels_publish(hub, kind, channel, payload, true);
        if (bytes > SMALL_MESSAGE)
            store_trim(call->store);
    }
    if (receivers == NOT_PUBLISHED) {
        stored_or_error(call, STORE_NO_MEMORY);
        return;
    }
    if (is_relayed && !is_nested(call))
        agent_relay(call_server(call), channel, payload);
    replication_publish(call);
    reply_int(call->out, receivers);
}

/* PUBSUB. */

/* The output must not grow under the hub's mutex. So this writes the names only if they all fit,
 * and returns the bytes that they need. */
static size_t write_names(struct call *call, enum interest kind, const struct glob *glob,
                          size_t *count)
{
    struct hub *hub = call_hub(call);
    size_t room = call->out->capacity - call->out->len, needed = 0;
    const struct topic *topic;

    *count = 0;
    pthread_mutex_lock(&hub->mutex);
    TAILQ_FOREACH (topic, &hub->tables[kind].by_age, by_age) {
        struct slice name = topic_text(topic);

        if (glob && !glob_matches(glob, name))
            continue;
        needed += name.len + MAX_CONFIRMATION / 2;
        if (needed <= room)
            reply_bulk(call->out, name);
        ++*count;
    }
    pthread_mutex_unlock(&hub->mutex);
    return needed <= room ? 0 : needed;
}

static void run_channels(struct call *call)
{
    enum interest kind = call->command->variant;
    struct glob glob;
    size_t count, needed;

    if (call->argc > 3) {
        call_subcommand_error(call);
        return;
    }
    if (call->argc == 3 && !pattern_or_error(call, call->argv[2], &glob))
        return;
    while ((needed = write_names(call, kind, call->argc == 3 ? &glob : NULL, &count))) {
        output_rewind(call->out, call->reply_start);
        if (!output_reserve(call->out, needed + needed / 8))
            return;
    }
    reply_wrap_array(call->out, call->reply_start, count);
}

static void run_numsub(struct call *call)
{
    enum interest kind = call->command->variant;
    struct hub *hub = call_hub(call);

    reply_array(call->out, 2 * (call->argc - 2));
    for (size_t at = 2; at < call->argc; at++) {
        struct store_key name = channel_key(hub, call->argv[at]);

        pthread_mutex_lock(&hub->mutex);

        const struct topic *topic = topics_find(&hub->tables[kind], &name);
        int64_t count = topic ? topic->link_count : 0;

        pthread_mutex_unlock(&hub->mutex);
        reply_bulk(call->out, call->argv[at]);
        reply_int(call->out, count);
    }
}

static void run_numpat(struct call *call)
{
    reply_int(call->out, (int64_t)hub_topic_count(call_hub(call), PATTERNS));
}

static const struct command subcommands[] = {
    {"pubsub|channels", run_channels, -2, .variant = CHANNELS, .usage = "[pattern]",
     .summary = "List the channels that have subscribers"},
    {"pubsub|numsub", run_numsub, -2, .variant = CHANNELS, .usage = "[channel ...]",
     .summary = "Count the subscribers of channels"},
    {"pubsub|numpat", run_numpat, 2, .summary = "Count the patterns that have subscribers"},
    {"pubsub|shardchannels", run_channels, -2, .variant = SHARD_CHANNELS, .usage = "[pattern]",
     .summary = "List the shard channels that have subscribers"},
    {"pubsub|shardnumsub", run_numsub, -2, .variant = SHARD_CHANNELS, .usage = "[channel ...]",
     .summary = "Count the subscribers of shard channels"},
    HELP_OF("pubsub"),
    {0},
};

#define SUBSCRIBING (WHILE_SUBSCRIBED | NO_SCRIPT)
#define PUBLISHING (FAST | MAY_WRITE)

/* Shard channels count as keys, so that cluster clients and proxies can route by them. */
const struct command pubsub_commands[] = {
    {"subscribe", run_subscribe, -2, SUBSCRIBING, .variant = CHANNELS, .channels = ALL_CHANNELS,
     .usage = "channel [channel ...]", .summary = "Receive the messages of channels"},
    {"psubscribe", run_subscribe, -2, SUBSCRIBING, .variant = PATTERNS,
     .channels = ALL_CHANNEL_PATTERNS, .usage = "pattern [pattern ...]",
     .summary = "Receive the messages of the channels that match patterns"},
    {"ssubscribe", run_subscribe, -2, SUBSCRIBING, EACH_KEY(USE_CHANNEL), .variant = SHARD_CHANNELS,
     .channels = ALL_CHANNELS, .usage = "channel [channel ...]",
     .summary = "Receive the messages of shard channels"},
    {"unsubscribe", run_unsubscribe, -1, SUBSCRIBING, .variant = CHANNELS, .usage = "[channel ...]",
     .summary = "Stop receiving from channels"},
    {"punsubscribe", run_unsubscribe, -1, SUBSCRIBING, .variant = PATTERNS,
     .usage = "[pattern ...]", .summary = "Stop receiving by patterns"},
    {"sunsubscribe", run_unsubscribe, -1, SUBSCRIBING, EACH_KEY(USE_CHANNEL),
     .variant = SHARD_CHANNELS, .usage = "[channel ...]",
     .summary = "Stop receiving from shard channels"},
    {"publish", run_publish, 3, PUBLISHING, .variant = CHANNELS, .channels = ONE_CHANNEL,
     .usage = "channel message", .summary = "Send a message to a channel"},
    {"spublish", run_publish, 3, PUBLISHING, KEY(USE_CHANNEL), .variant = SHARD_CHANNELS,
     .channels = ONE_CHANNEL, .usage = "channel message",
     .summary = "Send a message to a shard channel"},
    {"pubsub", .arity = -2, .summary = "Describe the subscriptions", .subcommands = subcommands},
    {0},
};

const struct command monitor_commands[] = {
    {"monitor", run_monitor, 1, ADMIN, .summary = "Receive a line for each command that runs"},
    {0},
};
