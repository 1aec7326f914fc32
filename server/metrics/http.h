/* /metrics and /healthz, served from one worker's loop. */
#pragma once

#include <event2/event.h>

#include "server/state/server.h"

struct http;

/* Listens on `metrics-port`. The session is the worker's. Returns NULL on failure. */
struct http *http_open(struct server *server, struct store_session *session,
                       struct event_base *base, struct error_text *err);
/* Must come before the base is freed. */
void http_close(struct http *http);
