#include "server/push/channels.h"

#include "protocol/reply.h"
#include "server/state/slots.h"
#include "store/shard/hash.h"

#define MAX_FRAMING 96

struct publication {
    struct hub *hub;
    struct slice channel, payload;
    const char *word;
    struct message *message; /* made for the first receiver */
    size_t channel_at;
    bool is_made, may_refuse, only_counts;
    int64_t receivers;
};

struct store_key channel_key(const struct hub *hub, struct slice name)
{
    return (struct store_key){name.data, name.len, hash_bytes(name.data, name.len, hub->seed)};
}

bool channels_have_subscribers(const struct hub *hub, enum interest kind)
{
    return atomic_load(&hub->links[kind]) ||
           (kind == CHANNELS && atomic_load(&hub->links[PATTERNS]));
}

/* Returns false if the publication is refused. */
static bool make_message(struct publication *publication)
{
    struct output out;

    if (!publication->is_made) {
        publication->message = message_start(
            MESSAGE_PUSH, publication->channel.len + publication->payload.len + MAX_FRAMING, &out);
        reply_array(&out, 3);
        reply_string(&out, publication->word);
        publication->channel_at = out.len;
        reply_bulk(&out, publication->channel);
        reply_bulk(&out, publication->payload);
        message_finish(publication->hub, publication->message, &out);
        publication->is_made = true;
    }
    return publication->message || !publication->may_refuse;
}

static void send_to_topic(struct publication *publication, const struct topic *topic,
                          struct message *message)
{
    const struct link *link;

    TAILQ_FOREACH (link, &topic->links, in_topic)
        receiver_send(publication->hub, link->receiver, message);
    publication->receivers += topic->link_count;
}

/* Its message has only its own first two elements, and shares the channel and the payload. */
static void send_to_pattern(struct publication *publication, const struct topic *pattern)
{
    struct message *message = NULL;
    struct output out;

    if (publication->message)
        message = message_start(MESSAGE_PUSH, pattern->len + MAX_FRAMING, &out);
    if (message) {
        reply_array(&out, 4);
        reply_string(&out, "pmessage");
        reply_bulk(&out, topic_text(pattern));
        message_finish(publication->hub, message, &out);
        message->rest = publication->message;
        message->rest_at = publication->channel_at;
        atomic_fetch_add(&message->rest->references, 1);
    }
    send_to_topic(publication, pattern, message);
    message_release(publication->hub, message);
}

/* The pattern was compiled from a request, so its prefix is pointed at the topic's own copy. */
static bool pattern_matches(struct topic *pattern, struct slice channel)
{
    struct glob *glob = topic_extra(pattern);

    glob->prefix.data = pattern->name;
    return glob_matches(glob, channel);
}

static void publish(struct publication *publication, enum interest kind)
{
    struct hub *hub = publication->hub;
    struct store_key name = channel_key(hub, publication->channel);

    pthread_mutex_lock(&hub->mutex);

    struct topic *topic = topics_find(&hub->tables[kind], &name);

    if (topic && publication->only_counts)
        publication->receivers += topic->link_count;
    else if (topic && make_message(publication))
        send_to_topic(publication, topic, publication->message);
    TAILQ_FOREACH (topic, &hub->tables[PATTERNS].by_age, by_age) {
        if (kind != CHANNELS || !pattern_matches(topic, publication->channel))
            continue;
        if (publication->only_counts)
            publication->receivers += topic->link_count;
        else if (make_message(publication))
            send_to_pattern(publication, topic);
    }
    pthread_mutex_unlock(&hub->mutex);
}

int64_t channels_count_receivers(struct hub *hub, enum interest kind, struct slice channel)
{
    struct publication publication = {hub, channel, .only_counts = true};

    publish(&publication, kind);
    return publication.receivers;
}

int64_t channels_publish(struct hub *hub, enum interest kind, struct slice channel,
                         struct slice payload, bool may_refuse)
{
    struct publication publication = {
        hub, channel, payload, kind == CHANNELS ? "message" : "smessage", .may_refuse = may_refuse};

    publish(&publication, kind);
    message_release(hub, publication.message);
    return publication.is_made && !publication.receivers ? NOT_PUBLISHED : publication.receivers;
}

static bool has_moved(const struct hub *hub, const struct topic *channel)
{
    unsigned slot = key_slot(topic_text(channel));

    return atomic_load(&hub->server->routing->states[slot]) == SLOT_ELSEWHERE;
}

void channels_note_moved_slots(struct hub *hub)
{
    const struct topic *channel;
    const struct link *link;

    pthread_mutex_lock(&hub->mutex);
    TAILQ_FOREACH (channel, &hub->tables[SHARD_CHANNELS].by_age, by_age) {
        if (!has_moved(hub, channel))
            continue;
        TAILQ_FOREACH (link, &channel->links, in_topic) {
            if (!atomic_exchange(&link->receiver->has_moved_channels, true))
                client_wake(link->receiver->client);
        }
    }
    pthread_mutex_unlock(&hub->mutex);
}

static void leave_channel(struct hub *hub, struct receiver *receiver, struct link *link)
{
    struct slice name = topic_text(link->topic);
    struct output out;

    hub_reserve(hub, name.len);

    struct message *message = message_start(MESSAGE_PUSH, name.len + MAX_FRAMING, &out);

    reply_array(&out, 3);
    reply_string(&out, "sunsubscribe");
    reply_bulk(&out, name);
    reply_int(&out, RELAXED_LOAD(receiver->link_counts[SHARD_CHANNELS]) - 1);
    message_finish(hub, message, &out);
    pthread_mutex_lock(&hub->mutex);
    hub_unlink_locked(hub, SHARD_CHANNELS, link);
    pthread_mutex_unlock(&hub->mutex);
    receiver_send(hub, receiver, message);
    message_release(hub, message);
}

void channels_leave_moved_slots(struct hub *hub, struct receiver *receiver)
{
    if (!receiver || !RELAXED_LOAD(receiver->has_moved_channels))
        return;
    atomic_store(&receiver->has_moved_channels, false);
    for (struct link *link = TAILQ_FIRST(&receiver->links[SHARD_CHANNELS]), *next; link;
         link = next) {
        next = TAILQ_NEXT(link, in_receiver);
        if (has_moved(hub, link->topic))
            leave_channel(hub, receiver, link);
    }
}
