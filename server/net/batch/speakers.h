/* The protocols that the server speaks. */
#pragma once

#include "server/net/speaker.h"

extern const struct speaker resp_speaker, memcached_speaker;
