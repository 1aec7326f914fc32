/* Tells a replica which keys are read on its primary. It would otherwise evict those that are read
 * often and written seldom, such as sessions, as if nobody used them.
 *
 * The hits travel in frames of their own, so they take no part in offsets or the backlog. A replica
 * evicts only as fast as it is sent writes, so a key is reported at most once for each sixteenth of
 * maxmemory in the stream. A hit that does not fit is left out, and the key's next one is tried. */
#pragma once

#include "server/replication/peer.h"

struct replication;
struct hits;

/* For the thread of a link to a replica, with no shard locked. Without memory, hits_open() returns
 * NULL, for which the others do nothing. */

struct hits *hits_open(struct replication *replication, struct peer *peer);
/* Sends those that have gathered. `streamed` is how much was sent since the last call. */
bool hits_send(struct hits *hits, struct peer *peer, size_t streamed);
void hits_close(struct hits *hits, struct replication *replication, struct peer *peer);

/* For the replica. */
void hits_apply(struct peer *peer, struct slice frame);
