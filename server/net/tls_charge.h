/* OpenSSL's memory for a connection counts against the clients' budget, so that neither a flood of
 * handshakes nor many connections can empty the cache. */
#pragma once

#include "server/net/connection.h"

/* What OpenSSL keeps while a record is partly read, or partly written. It is claimed with the
 * connection's own buffer for that direction. */
#define TLS_RECORD_BYTES (17 * KIB)

static inline size_t tls_overhead(const struct connection *conn)
{
    return conn->tls ? TLS_RECORD_BYTES : 0;
}

/* Claims the memory for a handshake and creates the TLS state, when the client's first bytes have
 * come. False if the turn is to wait, or the connection has failed. */
bool tls_charge_admit(struct turn *turn);
/* Lowers the charge once the handshake is over. Until the client has logged in, it is among the
 * first to be closed for new handshakes. */
void tls_charge_update(struct connection *conn, bool needs_auth);
/* Frees the TLS state, if there is any, and releases its charge. */
void tls_charge_close(struct connection *conn);
