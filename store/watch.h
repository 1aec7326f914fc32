/* Finding out whether a key has changed since some moment. Each call needs the key's shard locked,
 * and its database selected. */
#pragma once

#include <stdbool.h>

#include "store/types.h"

struct store_session;

#define STORE_WATCH_BYTES 48 /* what a watch may take from the heap */

struct store_watch {
    uint64_t writes;
    bool existed;
};

/* False if there is no memory. */
bool store_watch(struct store_session *session, const struct store_key *key,
                 struct store_watch *watch);
/* Ends a watch. True if the key was written, or has gone for any reason. */
bool store_unwatch(struct store_session *session, const struct store_key *key,
                   const struct store_watch *watch);
