/* From a prepared request to its handler. */
#pragma once

#include "server/dispatch/call_context.h"

/* A request that has been parsed. It is prepared some time before it runs, so that the keys of many
 * requests can be prefetched in between. */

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

/* Locks the request's shards and runs it, or says why not. The shards stay locked. */
void request_run(const struct request *request, struct call *call);

/* Runs a request as part of the call in hand, which has its shards locked and is as it was
 * afterwards. If the output has failed, the request has changed nothing. */
void request_run_nested(const struct request *request, struct call *call);
