#include "server/net/tls_charge.h"

#include <errno.h>
#include <stdio.h>

#include "server/net/connection_set.h"
#include "server/net/protocol_ops.h"
#include "store/util/invariant.h"

/* Claimed before a handshake starts. OpenSSL 3.0 holds 52 KiB during an ordinary one. A ClientHello
 * of the maximum length makes it hold 236 KiB; the budget's cap on handshakes is low enough to
 * allow for that. */
#define HANDSHAKE_BYTES (96 * KIB)

#define TOO_MANY_SESSIONS "ERR max number of clients reached (no memory for more TLS connections)"

static bool begin_handshake(struct turn *turn)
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

/* The client can read an error only after the handshake, which tls_transfer() completes first. */
static void send_refusal(struct connection *conn)
{
    char line[128];
    int len =
        snprintf(line, sizeof line, "%s" TOO_MANY_SESSIONS "\r\n", conn->protocol->error_prefix);

    if (tls_transfer(SEND, conn->tls, line, (size_t)len) != -EAGAIN)
        conn->client.quitting = true;
}

bool tls_charge_admit(struct turn *turn)
{
    struct connection *conn = turn->conn;
    const struct call *call = conn->set->call;

    if (!conn->tls) {
        if (!begin_handshake(turn))
            return false;
        conn->is_refused = server_has_too_many_sessions(call_server(call), call_config(call));
        counter_add(&call_context(call)->counters->rejected_connections, conn->is_refused);
    }
    if (conn->is_refused)
        send_refusal(conn);
    return !conn->is_refused;
}

static void charge_handshake(struct connection *conn, size_t bytes)
{
    size_t old = conn->client.account.of[CLAIM_HANDSHAKE].bytes;

    if (bytes > old)
        budget_force(&conn->client.account, CLAIM_HANDSHAKE, bytes - old);
    else if (bytes < old)
        budget_release(&conn->client.account, CLAIM_HANDSHAKE, old - bytes);
}

static void charge_session(struct connection *conn, size_t bytes)
{
    size_t old = RELAXED_LOAD(conn->client.session_bytes);

    if (bytes == old)
        return;
    RELAXED_STORE(conn->client.session_bytes, bytes);
    atomic_fetch_add(&call_server(conn->set->call)->clients.session_bytes, bytes - old);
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
    bool has_session = RELAXED_LOAD(conn->client.session_bytes);

    if (!has_session && !tls_is_established(conn->tls)) {
        charge_handshake(conn, MAX(tls_allocated_bytes(conn->tls), HANDSHAKE_BYTES));
    } else if (!has_session && needs_auth) {
        charge_handshake(conn, session_bytes(conn->tls));
    } else {
        charge_session(conn, session_bytes(conn->tls));
        charge_handshake(conn, 0);
    }
}

void tls_charge_close(struct connection *conn)
{
    tls_context_close(conn->tls_context);
    tls_close(conn->tls, !conn->has_failed);
    charge_handshake(conn, 0);
    charge_session(conn, 0);
}
