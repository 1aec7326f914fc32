/* Collections of every kind. Half stay small enough to be packed, and half grow into trees. */
#include <stdlib.h>

#include "tests/integration/soak/scenes.h"

/* An element is a value under the name of its key. A field or a score repeats its stamp. */
static const struct kind {
    const char *name;
    const char *add, *remove; /* given the key, a stamp if the kind has them, and an element */
    const char *read;
    int element_at, stamp_at; /* in each group of the reply; -1 for none */
} kinds[] = {
    {"hash", "HSET %s %u %s", "HDEL %s %u", "HGETALL %s", 1, 0},
    {"zset", "ZADD %s %u %s", "ZPOPMIN %s 3", "ZRANGE %s 0 -1 WITHSCORES", 0, 1},
    {"list", "RPUSH %s %s", "LTRIM %s 3 2000", "LRANGE %s 0 -1", 0, -1},
    {"set", "SADD %s %s", "SPOP %s 3", "SMEMBERS %s", 0, -1},
};

static void say_add(struct actor *actor, const struct kind *kind, const char *key, uint32_t stamp)
{
    size_t size = roll(actor, 50) ? MIN_VALUE + stamp % 40 : pick_size(actor);
    const char *element = new_value(actor, key, stamp, size);

    if (kind->stamp_at < 0)
        say(actor, kind->add, key, element);
    else
        say(actor, kind->add, key, stamp, element);
}

static void check_elements(struct actor *actor, const struct kind *kind, const char *key)
{
    const redisReply *all = call(actor, kind->read, key);
    size_t length = length_of(actor, all), group = kind->stamp_at < 0 ? 1 : 2;

    if (length % group)
        actor_fail(actor, "%s has half an element", key);
    actor->misses += all && !length;
    for (size_t at = 0; at < length; at += group) {
        uint32_t stamp = check_value(actor, key, all->element[at + kind->element_at]);
        const char *label = kind->stamp_at < 0 ? NULL : all->element[at + kind->stamp_at]->str;

        if (!stamp || (label && strtoul(label, NULL, 10) != stamp))
            actor_fail(actor, "%s has the element %u under %s", key, stamp, label ? label : "it");
    }
}

void play_collections(struct actor *actor)
{
    const struct kind *kind = &kinds[roll(actor, COUNT_OF(kinds))];
    bool is_tree = roll(actor, 2);
    size_t adds = is_tree ? 300 : 3, removals = is_tree ? roll(actor, 100) : 1;
    size_t stamps = is_tree ? 3000 : 20;
    char key[NAME_SIZE];

    snprintf(key, sizeof(key), "%s:%s:%zu", kind->name, is_tree ? "tree" : "small",
             roll(actor, is_tree ? 4 : 100));
    for (size_t i = 0; i < adds; i++)
        say_add(actor, kind, key, 1 + (uint32_t)roll(actor, stamps));
    for (size_t i = 0; i < removals; i++)
        say(actor, kind->remove, key, 1 + (uint32_t)roll(actor, stamps));
    for (size_t i = 0; i < adds + removals; i++)
        hear(actor);
    check_elements(actor, kind, key);
    if (!roll(actor, 10))
        call(actor, "PEXPIRE %s %d", key, (int)roll(actor, 20));
}
