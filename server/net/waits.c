#include "server/net/waits.h"

/* Dates the requests that have come during a gap by their arrival, if the kernel knows that. */
RARE static void find_unseen_requests(struct connection_set *set, msec_t now)
{
    struct connection *conn;

    LIST_FOREACH (conn, &set->all, all_link) {
        msec_t since = conn->client.waiting_since, age = now - set->checked_at;
        struct tcp_info info;

        if ((since && since < set->checked_at - SHORTEST_TIMEOUT_MSEC - 1) ||
            !client_poll(&conn->client, POLLIN))
            continue;
        if (client_tcp_info(&conn->client, &info))
            age = MIN(age, (msec_t)info.tcpi_last_data_recv);
        conn->client.waiting_since = now - age;
    }
}

/* An idle worker comes here on each of its ticks, so a long gap means that it was held up. */
static bool check_for_gap(struct connection_set *set)
{
    msec_t now = clock_now(&call_server(set->call)->clock);
    bool is_gap = now - set->checked_at > LONG_WAIT_MSEC;

    if (UNLIKELY(is_gap))
        find_unseen_requests(set, now);
    if (now - set->checked_at > SHORTEST_TIMEOUT_MSEC)
        set->gap_ended_at = now;
    set->checked_at = now;
    return is_gap;
}

/* A gap may have come after the poll, which has then not seen the listen backlog. */
void waits_begin_pass(struct connection_set *set)
{
    if (LIKELY(!check_for_gap(set)))
        CONTAINER_OF(set->mailbox, struct worker_shared, mailbox)->pass_began_at = set->checked_at;
}

/* A client that has hung up stays late, since its writes may come after the requests that ran. */
void waits_end_round(struct connection_set *set, const struct turn *turns, const struct turn *end)
{
    check_for_gap(set);
    for (const struct turn *turn = turns; turn < end; turn++) {
        if (!turn->consumed)
            continue;

        struct client *client = &turn->conn->client;

        if (UNLIKELY(client_has_waited_long(client, set->checked_at)) &&
            !client_has_hung_up(client))
            client->waiting_since = set->checked_at;
    }
}

/* The kernel dates the latest input, or else the connection. A Unix socket has no such date, and
 * keeps the estimate of connection_hand_over(). */
void waits_adopt(struct connection *conn)
{
    struct tcp_info info;

    if (client_tcp_info(&conn->client, &info))
        conn->client.waiting_since = conn->set->call->now - info.tcpi_last_data_recv;
}

/* A long wait also ends if no request was waiting after all, or if the client is reading replies,
 * though it may have closed its sending side. */
RARE static bool ends_long_wait(const struct turn *turn)
{
    const struct connection *conn = turn->conn;

    if (turn->may_send)
        return !client_poll(&conn->client, 0); /* it has not been reset */
    return conn->state == CONN_READING && !buffer_len(&conn->in.own) &&
           !client_poll(&conn->client, POLLIN) && !(conn->tls && tls_has_unread(conn->tls));
}

void waits_end_turn(const struct turn *turn)
{
    struct connection *conn = turn->conn;
    msec_t now = conn->set->checked_at;

    if (UNLIKELY(client_has_waited_long(&conn->client, now)) && !ends_long_wait(turn))
        return;
    if (LIKELY(conn->state == CONN_READING))
        conn->client.waiting_since = 0;
    else if (turn->consumed || turn->may_send)
        conn->client.waiting_since = now;
}
