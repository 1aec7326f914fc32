/* A request that has been parsed. It is prepared some time before it runs, so that the keys of many
 * requests can be prefetched in between. */
#pragma once

#include "server/dispatch/call.h"

enum refusal {
    ACCEPTED,
    UNKNOWN_COMMAND,
    UNKNOWN_SUBCOMMAND,
    WRONG_ARITY,
    KEY_TOO_LONG,
    NO_PASSWORD,
    NOT_IN_MULTI,
};

struct request {
    size_t argc;
    const struct slice *argv;
    uint64_t *hashes; /* room for one beside each argument */

    /* Set by request_prepare(). */
    const struct command *command;
    unsigned id;
    enum refusal refusal;
    uint32_t first_key, keys_end, key_step;
};

/* Finds the command, checks what can be checked without the store, and hashes the keys. */
void request_prepare(struct request *request, const struct call *call);

void request_want(const struct request *request, struct store_session *store);
