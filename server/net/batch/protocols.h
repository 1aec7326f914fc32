/* The protocols that the server speaks. */
#pragma once

#include "server/net/protocol_ops.h"

extern const struct protocol_ops resp_protocol, memcached_protocol;
