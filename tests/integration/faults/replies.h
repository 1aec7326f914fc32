/* Reading a reply in any dialect, in a form that can be compared with that of another run. */
#pragma once

#include "tests/integration/faults/notation.h"
#include "tests/integration/support/wire.h"

/* Is queued without complaint, and then fails. Its error reads like one for lack of memory. */
#define FAILING_COMMAND "SELECT 99"

struct reply {
    struct buffer text; /* without CAS numbers */
    bool has_hung_up;   /* before the end of it */
    uint64_t cas;       /* the last that it had, or 0 */
    bool is_refusal;    /* an error for lack of memory */
    size_t elements;
    unsigned refused_elements; /* a bit for each of the first few that is such an error */
};

struct reply read_reply(struct wire *wire, enum dialect dialect);
