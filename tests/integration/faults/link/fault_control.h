/* Shared memory between the test and the server, mapped from the file that FAULT_CONTROL_VARIABLE
 * names. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#define FAULT_CONTROL_VARIABLE "PLRUD_FAULT_CONTROL_FILE"

enum allocation { PAGE, BLOCK, STANDING_BLOCK, MAPPING, ALLOCATION_KINDS };

struct fault_control {
    /* The test writes these. */
    _Atomic long countdown;      /* the allocation that takes it to zero fails */
    _Atomic bool persists;       /* and then so do all that follow */
    _Atomic long load_countdown; /* the countdown for as long as a snapshot is being loaded */

    /* The server writes these. */
    _Atomic long refused[ALLOCATION_KINDS];
    _Atomic long blocks;      /* of the heap, in use */
    _Atomic long entry_bytes; /* as of the latest INFO */
};
