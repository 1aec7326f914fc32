/* The watched keys of a shard, identified by hash. The shard's mutex protects them.
 *
 * They form a digital search tree: each level branches on one more bit of the hash. That needs no
 * balancing and no table to grow, and an empty tree costs a writer a single test. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct watched_key {
    struct watched_key *below[2];
    uint64_t hash;
    unsigned db;
    uint64_t watchers, writes;
};

/* Returns the link that points to the key's node, or the NULL link at which to insert it. */
static inline struct watched_key **watch_tree_find(struct watched_key **link, uint64_t hash,
                                                   unsigned db)
{
    for (uint64_t bits = hash; *link && ((*link)->hash != hash || (*link)->db != db); bits <<= 1)
        link = &(*link)->below[bits >> 63];
    return link;
}

static inline void watch_tree_note_write(struct watched_key **root, uint64_t hash, unsigned db)
{
    struct watched_key *node = *watch_tree_find(root, hash, db);

    if (node)
        node->writes++;
}

/* Removes the node at `*link` without freeing it. Any leaf below the node shares its hash prefix,
 * so that leaf can replace it. */
static inline void watch_tree_unlink(struct watched_key **link)
{
    struct watched_key *node = *link, **leaf_link = link;

    while ((*leaf_link)->below[0] || (*leaf_link)->below[1])
        leaf_link = &(*leaf_link)->below[!(*leaf_link)->below[0]];

    struct watched_key *leaf = *leaf_link;

    *leaf_link = NULL;
    if (leaf != node) {
        leaf->below[0] = node->below[0];
        leaf->below[1] = node->below[1];
        *link = leaf;
    }
}
