/* The TLS context that new connections get: the server's certificate, and the settings that go with
 * it. CONFIG SET and SIGHUP replace it, and open connections keep the one that they began with. Any
 * thread may call these functions, which take the server's mutex. */
#pragma once

#include "server/net/io/tls.h"
#include "server/state/server.h"

/* Returns a reference for tls_context_close(), or NULL if there is no TLS port. */
struct tls_context *certificate_get(struct server *server);
/* Takes over the caller's reference to `context`, which may be NULL. */
void certificate_set(struct server *server, struct tls_context *context);
