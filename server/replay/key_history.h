/* Turns events into steps. An event often depends on earlier ones: a GET has the size of the
 * last SET, and SETNX does nothing to a key that exists. So the history follows each key as a cache
 * that never evicts would. A key that it has not seen may have been written before the trace began.
 *
 * It is itself a store, and is opened at the first event that is not OP_READ, so a trace of keys
 * alone needs none. */
#pragma once

#include "server/replay/reader/event.h"
#include "server/replay/trace.h"

struct key_history {
    uint32_t default_size;
    msec_t now;
    struct store *store;
    struct store_session *session;
};

/* Fills in what a run is to do with the event's key. Exits if the store cannot be opened. */
void key_history_apply(struct key_history *history, const struct event *event, struct step *step);
void key_history_close(struct key_history *history);
