/* CAS numbers. A key gets a number when a client first asks for it, and any write clears it. The
 * two bits above the number are the meta protocol's stampede flags. A write clears them too, unless
 * it is an increment or a decrement. */
#pragma once

#include <stdint.h>

#define MARK_STALE ((uint64_t)1 << 63)
#define MARK_WON ((uint64_t)1 << 62) /* a client has been told to refill the key */
#define CAS_NUMBER (MARK_WON - 1)
