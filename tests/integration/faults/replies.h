/* Reading a reply in any dialect, in a form that can be compared with that of another run. */
#pragma once

#include "tests/integration/faults/notation.h"

struct reply {
    struct buffer text; /* without CAS numbers */
    bool has_hung_up;   /* before the reply was complete */
    uint64_t cas;       /* the last CAS number in the reply, or 0 */
    bool is_refusal;    /* an error for lack of memory */
};

struct reply read_reply(struct wire *wire, enum dialect dialect);
