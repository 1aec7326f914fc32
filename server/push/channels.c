#include "server/push/channels.h"

#include "protocol/reply.h"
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

struct slice pattern_extra(const struct glob *glob)
{
    return (struct slice){(const char *)glob,
                          offsetof(struct glob, enters) + 256 * glob->words * sizeof *glob->enters};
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
        reply_bulk(&out, (struct slice){pattern->name, pattern->len});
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
