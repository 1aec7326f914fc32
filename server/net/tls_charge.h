/* OpenSSL's memory for a connection counts against the clients' budget, so that neither a flood of
 * handshakes nor many connections can empty the cache. Only the connection's own worker may call
 * these functions. */
#pragma once

#include "server/net/connection.h"

/* The size of OpenSSL's buffer for a record that is partly read, or partly written. It is claimed
 * together with the connection's own buffer for that direction. */
#define TLS_RECORD_BYTES (17 * KIB)

static inline size_t tls_overhead(const struct connection *conn)
{
    return conn->tls ? TLS_RECORD_BYTES : 0;
}

/* Claims the memory for a handshake and creates the TLS state. Called when the client's first bytes
 * arrive. Returns false if the claim must wait, which sets the turn's shortage, or if there is no
 * memory, which marks the client to be closed. */
bool tls_charge_admit(struct turn *turn);
/* Makes the charge follow what OpenSSL has allocated, which depends on its version and on the
 * client's certificates. The charge stays CLAIM_HANDSHAKE until the client logs in, so a stalled
 * client without the password can be closed to admit new handshakes. The account must not be
 * waiting. */
void tls_charge_update(struct connection *conn, bool needs_auth);
/* Frees the TLS state, if there is any, and releases its charge. */
void tls_charge_close(struct connection *conn);
