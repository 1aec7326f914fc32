/* Fails each allocation between one client's request and the messages that it causes for another.
 * Unless the request is refused, the listener gets every message or is disconnected. */
#pragma once

#include "tests/integration/faults/failures.h"

/* The server must have keyspace events on. */
void try_deliveries(struct faulty_server *target);
