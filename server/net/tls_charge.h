/* Limits OpenSSL's memory for connections. A handshake is claimed from the clients' budget, so a
 * flood of them cannot empty the cache. A session lasts as long as its connection, which no waiter
 * could outlast, so sessions have their own limit, at which new connections are refused. Only the
 * connection's own worker may call these functions. */
#pragma once

#include "server/net/connection.h"

/* The size of OpenSSL's buffer for a record that is partly read, or partly written. It is claimed
 * together with the connection's own buffer for that direction. */
#define TLS_RECORD_BYTES (17 * KIB)

static inline size_t tls_overhead(const struct connection *conn)
{
    return conn->tls ? TLS_RECORD_BYTES : 0;
}

/* Claims the memory for a handshake and creates the TLS state. Call it before a read, when the
 * client's first bytes arrive, and again while the connection `is_refused`. Returns false if the
 * turn must not read: the claim must wait, which sets the turn's shortage, or the client is to be
 * closed. */
bool tls_charge_admit(struct turn *turn);
/* Makes the charge follow what OpenSSL has allocated, which depends on its version and on the
 * client's certificates. The charge stays CLAIM_HANDSHAKE until the client logs in, so a stalled
 * client without the password can be closed to admit new handshakes. The account must not be
 * waiting. */
void tls_charge_update(struct connection *conn, bool needs_auth);
/* Frees the TLS state, if there is any, and releases its charge. */
void tls_charge_close(struct connection *conn);
