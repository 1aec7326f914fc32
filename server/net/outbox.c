#include "server/net/outbox.h"

#include <errno.h>

#include "protocol/reply.h"
#include "store/invariant.h"

#define MEMORY_WAIT_MSEC 5000

static void write_to_own_buffer(struct output *out, const struct buffer *buffer)
{
    out->data = buffer->data + buffer->start;
    out->capacity = buffer->capacity - buffer->start;
}

/* When keys cannot be evicted, memory may run out before the budget does. Other clients' buffers
 * are then worth a short wait. */
static bool may_wait_for_memory(const struct outbox *outbox)
{
    const struct connection *conn = outbox->conn;
    size_t used = atomic_load(&conn->board->server->budget.used);

    return !outbox->call->is_committed && used - RELAXED_LOAD(conn->client.held) >= LARGE_HOLDING &&
           (!conn->waiting_since || conn->board->now - conn->waiting_since < MEMORY_WAIT_MSEC);
}

static bool grow(struct output *out, size_t more)
{
    struct outbox *outbox = (struct outbox *)out;
    struct account account = connection_account(outbox->conn);
    struct buffer *own = &outbox->conn->out;
    bool in_outbox = !own->data;
    size_t least = own->start + out->len + more;

    /* One large value needs no more than it says. A reply that keeps growing gets room ahead. */
    size_t ample = least + REPLY_SMALL + (in_outbox ? 0 : least / 4);
    enum claim_result claim =
        buffer_claim_more(own, least, ample, holds_much_besides(account.client, own), &account);

    if (claim == CLAIM_MUST_WAIT && outbox->call->is_committed) {
        buffer_seize(own, least, &account);
        claim = CLAIM_GRANTED;
    }
    bool has_grown = claim == CLAIM_GRANTED && buffer_grow(own, own->claim);

    if (!has_grown && claim == CLAIM_GRANTED && may_wait_for_memory(outbox))
        claim = CLAIM_MUST_WAIT;
    /* A call that waits starts again with no reply of its own. */
    outbox->call->shortage = (struct shortage){claim, least};
    if (!has_grown)
        return false;
    if (in_outbox)
        memcpy(own->data, out->data, out->len);
    write_to_own_buffer(out, own);
    return true;
}

void outbox_begin_turn(struct outbox *outbox, struct connection *conn)
{
    outbox->conn = conn;
    outbox->len_at_start = buffer_len(&conn->out);
    outbox->out = (struct output){
        .data = outbox->data + outbox->used,
        .len = outbox->len_at_start,
        .capacity = outbox->size - outbox->used,
        .grow = grow,
        .resp3 = RELAXED_LOAD(conn->client.resp3),
    };
    if (UNLIKELY(connection_is_paused(conn))) {
        buffer_slide(&conn->out);
        write_to_own_buffer(&outbox->out, &conn->out);
    }
}

static void plan_write(struct outbox *outbox, struct connection *conn, char *data, size_t len)
{
    outbox->unsent += len;
    outbox->writes[outbox->write_count++] = (struct transfer){
        .fd = conn->client.fd, .tls = conn->tls, .data = data, .len = len, .owner = conn};
}

size_t outbox_end_turn(struct outbox *outbox)
{
    struct connection *conn = outbox->conn;
    const struct output *out = &outbox->out;

    if (conn->out.data)
        conn->out.end = conn->out.start + out->len;
    else
        outbox->used += out->len;
    if (UNLIKELY(conn->out.claim) && !connection_is_paused(conn)) {
        struct account account = connection_account(conn);

        buffer_free(&conn->out, &account);
    }
    /* A socket that was full is not worth a try. */
    if (out->len && !outbox->len_at_start)
        plan_write(outbox, conn, out->data, out->len);
    return out->len - outbox->len_at_start;
}

void outbox_resume(struct outbox *outbox, struct connection *conn)
{
    plan_write(outbox, conn, conn->out.data + conn->out.start, buffer_len(&conn->out));
}

static void finish_write(const struct transfer *write)
{
    struct connection *conn = write->owner;
    size_t sent = write->result > 0 ? (size_t)write->result : 0;

    count(&conn->board->lane->counters.total_net_output_bytes, sent);
    if (LIKELY(sent))
        RELAXED_STORE(conn->client.active_at, conn->board->now);
    if (LIKELY(sent == write->len && !connection_is_paused(conn)))
        return;

    struct account account = connection_account(conn);

    if (write->result < 0 && write->result != -EAGAIN && write->result != -EINTR) {
        conn->broken = true;
    } else if (!connection_is_paused(conn)) {
        conn->broken |= !buffer_keep(
            &conn->out, (struct slice){write->data + sent, write->len - sent}, &account);
    } else if (sent) {
        buffer_consume(&conn->out, sent, &account);
        conn->stalled = false;
        connection_progress(conn);
    }
}

void outbox_send(struct outbox *outbox)
{
    transport_run(outbox->transport, SEND, outbox->writes, outbox->write_count);
    for (size_t i = 0; i < outbox->write_count; i++)
        finish_write(&outbox->writes[i]);
    outbox->used = outbox->unsent = outbox->write_count = 0;
}
