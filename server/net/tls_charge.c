#include "server/net/tls_charge.h"

#include "store/util/invariant.h"

/* Claimed before a handshake starts. OpenSSL 3.0 holds 52 KiB during an ordinary one. A ClientHello
 * of the maximum length makes it hold 236 KiB; the budget's cap on handshakes is low enough to
 * allow for that. */
#define HANDSHAKE_BYTES (96 * KIB)

static size_t held(const struct connection *conn, enum claim_kind kind)
{
    return conn->client.account.of[kind].bytes;
}

bool tls_charge_admit(struct turn *turn)
{
    struct connection *conn = turn->conn;
    struct account *account = &conn->client.account;

    INVARIANT(conn->tls_context && !conn->tls);
    if (budget_claim(account, CLAIM_HANDSHAKE, HANDSHAKE_BYTES) != CLAIM_GRANTED) {
        turn->shortage =
            budget_shortage(account, CLAIM_MUST_WAIT, CLAIM_HANDSHAKE, HANDSHAKE_BYTES);
        return false;
    }
    conn->tls = tls_open(conn->tls_context, conn->client.fd);
    tls_context_close(conn->tls_context);
    conn->tls_context = NULL;
    if (!conn->tls)
        client_close_oom(&conn->client);
    return conn->tls;
}

static void set_charge(struct connection *conn, enum claim_kind kind, size_t bytes)
{
    size_t old = held(conn, kind);

    if (bytes > old)
        budget_force(&conn->client.account, kind, bytes - old);
    else if (bytes < old)
        budget_release(&conn->client.account, kind, old - bytes);
}

/* What OpenSSL holds, less the records that the connection's own buffers have claimed. */
static size_t session_bytes(const struct tls *tls)
{
    size_t bytes = tls_allocated_bytes(tls);
    size_t records = (size_t)tls_holds_input(tls) + tls_waits_to_write(tls);

    return bytes - MIN(bytes, records * TLS_RECORD_BYTES);
}

void tls_charge_update(struct connection *conn, bool needs_auth)
{
    if (!tls_is_established(conn->tls) && !held(conn, CLAIM_SESSION)) {
        set_charge(conn, CLAIM_HANDSHAKE, MAX(tls_allocated_bytes(conn->tls), HANDSHAKE_BYTES));
    } else if (needs_auth && !held(conn, CLAIM_SESSION)) {
        set_charge(conn, CLAIM_HANDSHAKE, session_bytes(conn->tls));
    } else {
        set_charge(conn, CLAIM_SESSION, session_bytes(conn->tls));
        set_charge(conn, CLAIM_HANDSHAKE, 0);
    }
}

void tls_charge_close(struct connection *conn)
{
    tls_context_close(conn->tls_context);
    tls_close(conn->tls, !conn->has_failed);
    set_charge(conn, CLAIM_HANDSHAKE, 0);
    set_charge(conn, CLAIM_SESSION, 0);
}
