/* Measures how long each connection's requests have waited for the server.
 *
 * A client that times out closes its connection and tries again on another. If its first write ran
 * after all, it could replace a later one that has been acknowledged. So a write is dropped if its
 * client has waited for it and then hung up; see client_write_is_late(). A client that sends and
 * hangs up at once loses nothing unless the server kept it waiting long.
 *
 * A wait starts when the connection becomes ready, and lasts until one of its requests has run.
 * That covers a pause, busy shards and the budget, whatever state the connection is in meanwhile. A
 * worker that is held up sees no events, which is a *gap*. After one of over SHORTEST_TIMEOUT_MSEC,
 * every request that the worker sees next counts as having waited that long. Only after one of over
 * LONG_WAIT_MSEC does it ask each socket when its request came, which costs system calls. */
#pragma once

#include "server/net/connection_set.h"

/* For the worker, after each poll of its event loop. */
void waits_begin_pass(struct connection_set *set);
/* For the worker, after a round has run and before its replies are sent: a request that a reply
 * prompts has not waited. */
void waits_end_round(struct connection_set *set, const struct turn *turns, const struct turn *end);

/* For connection_set.c. */

/* A new connection may have waited in the listen backlog. */
void waits_adopt(struct connection *conn);
/* Call after connection_end_turn(). */
void waits_end_turn(const struct turn *turn);

/* Call when a connection becomes ready. */
static inline void waits_start(struct connection *conn)
{
    const struct connection_set *set = conn->set;
    bool follows_gap = set->checked_at - set->gap_ended_at <= SHORTEST_TIMEOUT_MSEC;

    if (!conn->client.waiting_since)
        conn->client.waiting_since =
            set->checked_at - (follows_gap ? SHORTEST_TIMEOUT_MSEC + 1 : 0);
}
