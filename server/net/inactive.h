/* Closing clients that have stopped moving their bytes. No other client is ever closed to free
 * memory, however much it holds and however long others wait. */
#pragma once

#include "server/net/connection_set.h"

/* Closes the stalled clients whose memory is wanted back, and those whose pipeline has overflowed.
 * It does a bounded amount of work, and returns true if there may be more. */
bool close_stalled_clients(struct connection_set *set);

/* Closes the clients that have neither sent nor read anything for `timeout` seconds. */
void close_idle_clients(struct connection_set *set);
