/* Turns a pop into one that waits. A blocked command is left in its connection's input, and is run
 * again when it is woken or its time is up; see server/push/waiters.h. */
#pragma once

#include "server/dispatch/call.h"

struct blocking_pop {
    enum store_type type;
    size_t first_key, keys_end;                  /* the arguments that it waits for */
    struct slice timeout;                        /* in seconds; 0 is for ever */
    void (*reply_if_nested)(struct output *out); /* since EXEC and scripts cannot wait */
    /* Pops from the key in argument `at`, which has an element, and replies. */
    void (*pop)(struct call *call, size_t at, const void *context);
    const void *context;
};

void blocking_run(struct call *call, const struct blocking_pop *pop);
