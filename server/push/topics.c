#include "server/push/topics.h"

#include <string.h>

#include "server/system/memory.h"

#define MIN_BUCKETS 8
#define BLOCK_OVERHEAD 16 /* about what the heap adds by rounding a block up */

static struct hash_node **bucket_for(const struct hash_table *table, uint64_t hash)
{
    /* Mixed, since all the keys of one shard have some bits in common. */
    return &table->buckets[hash * 0x9e3779b97f4a7c15 >> 32 & (table->size - 1)];
}

static void push_node(struct hash_table *table, struct hash_node *node)
{
    node->next = *bucket_for(table, node->hash);
    *bucket_for(table, node->hash) = node;
}

/* Does nothing if there is no memory. */
static void resize(struct topics *topics, struct hash_table *table, size_t size)
{
    struct hash_table old = *table;
    size_t bytes = size * sizeof(struct hash_node *);
    struct hash_node **buckets = size ? memory_alloc_for_message(bytes) : NULL;

    if (size && !buckets)
        return;
    table->buckets = buckets ? memset(buckets, 0, bytes) : NULL;
    table->size = size;
    for (size_t i = 0; size && i < old.size; i++) {
        for (struct hash_node *node = old.buckets[i], *next; node; node = next) {
            next = node->next;
            push_node(table, node);
        }
    }
    memory_free(old.buckets);
    topics->bytes += bytes - old.size * sizeof(struct hash_node *);
}

static bool make_room(struct topics *topics, struct hash_table *table)
{
    if (table->count >= table->size)
        resize(topics, table, MAX(2 * table->size, (size_t)MIN_BUCKETS));
    return table->size;
}

static void add_node(struct hash_table *table, struct hash_node *node)
{
    push_node(table, node);
    RELAXED_STORE(table->count, table->count + 1);
}

static void remove_node(struct topics *topics, struct hash_table *table, struct hash_node *node)
{
    struct hash_node **at = bucket_for(table, node->hash);

    while (*at != node)
        at = &(*at)->next;
    *at = node->next;
    RELAXED_STORE(table->count, table->count - 1);
    if (table->count < table->size / 8)
        resize(topics, table, table->count ? table->size / 2 : 0);
}

static struct hash_node *first_node(const struct hash_table *table, uint64_t hash)
{
    return table->count ? *bucket_for(table, hash) : NULL;
}

void topics_init(struct topics *topics)
{
    *topics = (struct topics){0};
    TAILQ_INIT(&topics->by_age);
}

struct topic *topics_find(const struct topics *topics, const struct store_key *name)
{
    for (struct hash_node *node = first_node(&topics->by_name, name->hash); node;
         node = node->next) {
        struct topic *topic = CONTAINER_OF(node, struct topic, node);

        if (node->hash == name->hash && topic->len == name->len &&
            memcmp(topic->name, name->data, name->len) == 0)
            return topic;
    }
    return NULL;
}

static uint64_t link_hash(const struct topic *topic, const struct receiver *receiver)
{
    return topic->node.hash ^ (uintptr_t)receiver;
}

struct link *topics_find_link(const struct topics *topics, const struct store_key *name,
                              const struct receiver *receiver)
{
    const struct topic *topic = topics_find(topics, name);

    if (!topic)
        return NULL;
    if (topic->first_receiver == receiver)
        return TAILQ_FIRST(&topic->links);
    for (struct hash_node *node = first_node(&topics->links, link_hash(topic, receiver)); node;
         node = node->next) {
        struct link *link = CONTAINER_OF(node, struct link, node);

        if (link->topic == topic && link->receiver == receiver)
            return link;
    }
    return NULL;
}

static size_t topic_bytes(size_t name_len)
{
    return sizeof(struct topic) + name_len + BLOCK_OVERHEAD;
}

size_t topics_link_bytes(size_t name_len)
{
    return topic_bytes(name_len) + sizeof(struct link);
}

size_t topics_growth_bytes(const struct topics *topics)
{
    size_t count = topics->links.count + 1;
    bool grows = count > topics->links.size || topics->by_name.count >= topics->by_name.size;

    return grows ? 4 * count * sizeof(struct hash_node *) : 0;
}

static struct topic *add_topic(struct topics *topics, const struct store_key *name,
                               struct slice extra)
{
    size_t len = round_up(name->len, sizeof(uint64_t)) + extra.len;
    struct topic *topic =
        make_room(topics, &topics->by_name) ? memory_alloc_for_message(sizeof *topic + len) : NULL;

    if (!topic)
        return NULL;
    *topic = (struct topic){
        .node.hash = name->hash, .len = (uint32_t)name->len, .extra_bytes = extra.len};
    memcpy(topic->name, name->data, name->len);
    if (extra.len)
        memcpy(topic_extra(topic), extra.data, extra.len);
    TAILQ_INIT(&topic->links);
    TAILQ_INSERT_TAIL(&topics->by_age, topic, by_age);
    add_node(&topics->by_name, &topic->node);
    topics->bytes += topic_bytes(name->len) + extra.len;
    return topic;
}

struct link *topics_link(struct topics *topics, const struct store_key *name,
                         struct receiver *receiver, struct slice extra)
{
    struct link *link =
        make_room(topics, &topics->links) ? memory_alloc_for_message(sizeof *link) : NULL;
    struct topic *topic = topics_find(topics, name);

    if (!link || (!topic && !(topic = add_topic(topics, name, extra)))) {
        memory_free(link);
        if (!topics->links.count) {
            resize(topics, &topics->links, 0);
            resize(topics, &topics->by_name, 0);
        }
        return NULL;
    }
    *link = (struct link){
        .node.hash = link_hash(topic, receiver), .topic = topic, .receiver = receiver};
    TAILQ_INSERT_TAIL(&topic->links, link, in_topic);
    if (!topic->link_count++)
        topic->first_receiver = receiver;
    add_node(&topics->links, &link->node);
    topics->bytes += sizeof *link;
    return link;
}

void topics_unlink(struct topics *topics, struct link *link)
{
    struct topic *topic = link->topic;

    TAILQ_REMOVE(&topic->links, link, in_topic);
    remove_node(topics, &topics->links, &link->node);
    memory_free(link);
    topics->bytes -= sizeof *link;
    if (--topic->link_count) {
        topic->first_receiver = TAILQ_FIRST(&topic->links)->receiver;
        return;
    }
    TAILQ_REMOVE(&topics->by_age, topic, by_age);
    remove_node(topics, &topics->by_name, &topic->node);
    topics->bytes -= topic_bytes(topic->len) + topic->extra_bytes;
    memory_free(topic);
}
