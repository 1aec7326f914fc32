/* The unit in which background work is counted, so that no task has to read a clock. It is the time
 * that compressing one byte takes: about 4 nanoseconds. */
#pragma once

#include "store/util/macros.h"

/* What one task may do while it holds a shard: the work of a few hundred short entries. */
#define SLICE_WORK (32 * KIB)
