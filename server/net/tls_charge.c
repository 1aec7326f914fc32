#include "server/net/tls_charge.h"

#include "store/util/invariant.h"

/* OpenSSL 3.0 holds 52 KiB during a handshake, and 23 KiB after a handshake with a client
 * certificate. A ClientHello of the maximum length makes it hold 236 KiB; the budget's cap on
 * handshakes is low enough to allow for that. */
#define HANDSHAKE_BYTES (96 * KIB)
#define SESSION_BYTES (24 * KIB)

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

void tls_charge_update(struct connection *conn, bool needs_auth)
{
    struct account *account = &conn->client.account;
    size_t handshake = held(conn, CLAIM_HANDSHAKE);

    if (!handshake || !tls_is_established(conn->tls))
        return;
    if (!needs_auth) {
        INVARIANT(!held(conn, CLAIM_SESSION));
        budget_force(account, CLAIM_SESSION, SESSION_BYTES);
        budget_release(account, CLAIM_HANDSHAKE, handshake);
    } else if (handshake > SESSION_BYTES) {
        budget_release(account, CLAIM_HANDSHAKE, handshake - SESSION_BYTES);
    }
}

void tls_charge_close(struct connection *conn)
{
    tls_context_close(conn->tls_context);
    tls_close(conn->tls, !conn->has_failed);
    for (enum claim_kind kind = CLAIM_HANDSHAKE; kind <= CLAIM_SESSION; kind++) {
        if (held(conn, kind))
            budget_release(&conn->client.account, kind, held(conn, kind));
    }
}
