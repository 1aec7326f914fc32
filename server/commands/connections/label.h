/* The names that a client gives itself. */
#pragma once

#include "server/dispatch/call.h"

/* Checks and sets one. An empty text clears it. */
bool label_or_error(struct call *call, enum client_label label, struct slice text);
