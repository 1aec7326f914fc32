/* Names, each with the receivers that are linked to it, in the order in which they came. A topic is
 * a channel, a pattern, a tracked key or prefix, or a key that clients wait for. It exists while it
 * has a link. The owner of a table provides the locking. Memory comes from the standing
 * reservation, so nothing here evicts. */
#pragma once

#include <stdatomic.h>
#include <sys/queue.h>

#include "protocol/slice.h"
#include "store/types.h"
#include "store/util/macros.h"

struct receiver;

struct hash_node {
    struct hash_node *next;
    uint64_t hash;
};

/* A chained hash table. If it cannot grow, its chains get longer. */
struct hash_table {
    struct hash_node **buckets; /* or NULL */
    size_t size;
    _Atomic size_t count; /* for readers without the lock */
};

struct topic {
    struct hash_node node;
    const struct receiver *first_receiver; /* of `links`; a copy, to save a cache miss */
    TAILQ_HEAD(, link) links;
    TAILQ_ENTRY(topic) by_age;
    uint32_t link_count, len;
    size_t extra_bytes; /* of the owner's data, which follows the name; see topic_extra() */
    char name[];
};

struct link {
    struct hash_node node; /* hashed by the topic and the receiver */
    struct topic *topic;
    struct receiver *receiver;
    TAILQ_ENTRY(link) in_topic;
    TAILQ_ENTRY(link) in_receiver; /* for the table's owner to use */
};

TAILQ_HEAD(link_list, link);

struct topics {
    struct hash_table by_name, links;
    TAILQ_HEAD(, topic) by_age; /* the oldest first */
    size_t bytes;
};

void topics_init(struct topics *topics);

/* Needs no lock. */
static inline size_t topics_count(const struct topics *topics)
{
    return RELAXED_LOAD(topics->by_name.count);
}

static inline struct slice topic_text(const struct topic *topic)
{
    return (struct slice){topic->name, topic->len};
}

static inline struct store_key topic_name(const struct topic *topic)
{
    return (struct store_key){topic->name, topic->len, topic->node.hash};
}

static inline void *topic_extra(struct topic *topic)
{
    return topic->name + round_up(topic->len, sizeof(uint64_t));
}

/* Both return NULL if there is none. Names are equal only if their hashes are too, so the hash can
 * tell apart one name in several databases. */
struct topic *topics_find(const struct topics *topics, const struct store_key *name);
struct link *topics_find_link(const struct topics *topics, const struct store_key *name,
                              const struct receiver *receiver);

/* What topics_link() adds to `bytes` at most, apart from the tables. */
size_t topics_link_bytes(size_t name_len);
/* What the standing reservation needs for the tables to grow, if one more link would make them. */
size_t topics_growth_bytes(const struct topics *topics);

/* Adds a link that does not exist yet. A new topic keeps a copy of `extra`, which may be empty.
 * Returns NULL if there is no memory. */
struct link *topics_link(struct topics *topics, const struct store_key *name,
                         struct receiver *receiver, struct slice extra);
/* Frees the link, and its topic if that has no other. */
void topics_unlink(struct topics *topics, struct link *link);
