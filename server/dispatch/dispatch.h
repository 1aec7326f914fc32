/* From a prepared request to its handler. */
#pragma once

#include "server/dispatch/request.h"

/* Locks the request's shards and runs it, or says why not. The shards stay locked. */
void request_run(const struct request *request, struct call *call);

/* Runs a request as part of the call in hand, which has its shards locked and is as it was
 * afterwards. If the output has failed, the request has changed nothing. */
void request_run_nested(const struct request *request, struct call *call);
