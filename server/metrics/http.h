/* The HTTP server for the status page, /metrics and the probes. It runs on one worker's event loop,
 * and both functions must be called on that worker's thread. */
#pragma once

#include <event2/event.h>

#include "server/state/server.h"

struct http;

/* Listens on `metrics-port`. `session` and `base` are the worker's. Returns NULL, with the reason
 * in `err`, if the port cannot be bound or there is no memory. */
struct http *http_open(struct server *server, struct store_session *session,
                       struct event_base *base, struct error_text *err);
/* Call it before the event base is freed. */
void http_close(struct http *http);

/* libevent's allocator. Its HTTP server mishandles a failed small allocation: it may crash, leak,
 * hang, or send half a response. So on that server's thread those fall back on the standing
 * reservation. */
void *http_alloc(size_t size);
