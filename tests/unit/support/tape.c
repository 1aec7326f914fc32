#include "tests/unit/support/tape.h"

#include "store/util/invariant.h"

bool tape_record(void *context, void *bytes, size_t len, struct error_text *cause)
{
    struct tape *tape = context;

    (void)cause;
    INVARIANT(len <= tape->capacity - tape->len);
    memcpy(tape->bytes + tape->len, bytes, len);
    tape->len += len;
    return true;
}

bool tape_play(void *context, void *bytes, size_t len, struct error_text *cause)
{
    struct tape *tape = context;

    if (len > tape->len - tape->at)
        return fail(cause, "the tape ends");
    memcpy(bytes, tape->bytes + tape->at, len);
    tape->at += len;
    return true;
}
