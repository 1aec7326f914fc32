/* Checks the framing of RESP replies. */
#pragma once

#include <stdbool.h>

#include "protocol/slice.h"

/* Takes one reply off `rest`. Returns false if it is incomplete, and aborts if it is malformed. */
bool take_reply(struct slice *rest, bool resp3);
