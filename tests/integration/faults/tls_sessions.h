/* A TLS client gets its replies, an error or a closed connection, and the next client is served. */
#pragma once

void try_tls_handshakes(void);
void try_tls_transfers(void);
