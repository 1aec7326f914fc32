#pragma once

#define PLRUD_VERSION "0.1.0"

/* The Redis whose behaviour plrud follows. Clients choose their commands by it. */
#define REDIS_VERSION "7.0.0"
