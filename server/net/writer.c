#include "server/net/writer.h"

#include <errno.h>

#include "protocol/reply.h"
#include "server/net/tls_charge.h"

#define FAST_GROWTH (256 * KIB)

static struct account *account_of(const struct writer *writer)
{
    return &writer->conn->client.account;
}

/* Records in the call why `more` bytes are not available, and returns false. The size of the whole
 * reply is unknown, so the shortage includes a multiple of what has been written so far. */
static bool report_shortage(struct writer *writer, enum claim_result result, size_t more)
{
    size_t written = writer_len(writer), limit = budget_max_buffer(account_of(writer)->budget);
    size_t ahead = MIN(3 * written, written + FAST_GROWTH) + REPLY_SMALL;

    more += MIN(ahead, limit - MIN(written + more, limit));
    call_context(writer->call)->shortage =
        budget_shortage(account_of(writer), result, CLAIM_REPLY, more);
    return false;
}

static bool is_too_large(const struct writer *writer, size_t more)
{
    return writer_len(writer) + more > budget_max_buffer(account_of(writer)->budget);
}

static void use_own_buffer(struct output *out, const struct buffer *own)
{
    out->data = own->data + own->start;
    out->capacity = own->capacity - own->start;
}

static bool grow(struct output *out, size_t more)
{
    struct writer *writer = (struct writer *)out;
    struct buffer *own = &writer->conn->out.own;
    size_t overhead = tls_overhead(writer->conn), room = writer->size - writer->used;
    size_t needed = overhead + own->start + out->len + more;

    if (is_too_large(writer, more))
        return report_shortage(writer, CLAIM_TOO_LARGE, more);

    /* Claim extra room in proportion to what has been written, so that a single large value gets
     * almost none and a reply that keeps growing needs few claims. */
    size_t preferred = needed + REPLY_SMALL + (out->len < room ? out->len : out->len / 4);
    enum claim_result result =
        buffer_claim(own, account_of(writer), CLAIM_REPLY, needed, preferred);

    if (result == CLAIM_MUST_WAIT && call_context(writer->call)->is_committed)
        buffer_set_claim(own, account_of(writer), CLAIM_REPLY, preferred);
    else if (result != CLAIM_GRANTED)
        return report_shortage(writer, result, needed - own->claim);

    bool was_in_worker = !own->data;

    if (was_in_worker && out->len + more <= room) {
        out->capacity = MIN(own->claim - overhead, room);
        return true;
    }
    store_let_any_claim_pause(writer->call->store, true);

    bool has_grown = buffer_grow(own, own->claim - overhead);

    store_let_any_claim_pause(writer->call->store, false);
    if (!has_grown)
        return !call_has_paused(writer->call) && report_shortage(writer, CLAIM_NO_MEMORY, more);
    if (was_in_worker)
        memcpy(own->data, out->data, out->len);
    use_own_buffer(out, own);
    return true;
}

static bool splice_item(struct output *out, size_t at, const void *source)
{
    struct writer *writer = (struct writer *)out;
    const struct store_item *item = source;
    struct call *call = writer->call;
    size_t bytes = call_spliced_bytes(call, item);
    enum claim_result result =
        is_too_large(writer, bytes)
            ? CLAIM_TOO_LARGE
            : write_buffer_splice(&writer->conn->out, account_of(writer), call->store, item, at,
                                  call_context(call)->is_committed);

    if (result != CLAIM_GRANTED)
        return report_shortage(writer, result, write_buffer_splice_cost(call->store, item));
    out->last_splice = at;
    return true;
}

static bool splice_owned(struct output *out, size_t at, void *source)
{
    struct writer *writer = (struct writer *)out;

    if (!write_buffer_splice_owned(&writer->conn->out, account_of(writer), source, at))
        return report_shortage(writer, CLAIM_NO_MEMORY, 0);
    out->last_splice = at;
    return true;
}

static void unsplice(struct output *out, size_t mark)
{
    struct writer *writer = (struct writer *)out;

    write_buffer_unsplice(&writer->conn->out, account_of(writer), writer->call->store, mark);
    out->last_splice = write_buffer_last_splice(&writer->conn->out);
}

void writer_begin_turn(struct writer *writer, struct connection *conn)
{
    struct buffer *own = &conn->out.own;
    bool is_tight = budget_is_tight(conn->client.account.budget);

    writer->conn = conn;
    writer->len_at_start = write_buffer_len(&conn->out);
    writer->out = (struct output){
        .data = writer->data + writer->used,
        .capacity = is_tight ? 0 : writer->size - writer->used,
        .grow = grow,
        .splice = splice_item,
        .splice_owned = splice_owned,
        .unsplice = unsplice,
        .resp3 = RELAXED_LOAD(conn->client.resp3),
    };
    if (LIKELY(!writer->len_at_start))
        return;
    buffer_slide(own);
    writer->out.len = buffer_len(own);
    writer->out.last_splice = write_buffer_last_splice(&conn->out);
    if (own->data)
        use_own_buffer(&writer->out, own);
}

static void plan_write(struct writer *writer, struct connection *conn, struct slice bytes)
{
    size_t at = conn->out.spliced ? MAX_TRANSFERS - ++writer->spliced_count : writer->write_count++;

    writer->unsent += bytes.len + conn->out.spliced + tls_overhead(conn);
    writer->writes[at] = (struct transfer){.fd = conn->client.fd,
                                           .tls = conn->tls,
                                           .data = (char *)bytes.data,
                                           .len = bytes.len,
                                           .owner = conn};
}

size_t writer_end_turn(struct writer *writer)
{
    struct connection *conn = writer->conn;
    struct buffer *own = &conn->out.own;
    const struct output *out = &writer->out;
    size_t len = writer_len(writer);

    if (own->data)
        own->end = own->start + out->len;
    else
        writer->used += out->len;
    /* A socket with earlier unsent replies is probably still full, so skip the write unless the
     * bytes are in the worker's buffer and have to be moved out of it. */
    if (UNLIKELY(!len))
        buffer_free(own, account_of(writer), CLAIM_REPLY);
    else if (!writer->len_at_start || !own->data)
        plan_write(writer, conn, (struct slice){out->data, out->len});
    return len - writer->len_at_start;
}

void writer_resume(struct writer *writer, struct connection *conn)
{
    plan_write(writer, conn, buffer_bytes(&conn->out.own));
}

OUT_OF_LINE static void keep_unsent(struct writer *writer, const struct transfer *write,
                                    size_t sent)
{
    struct connection *conn = write->owner;
    struct account *account = &conn->client.account;
    struct buffer *own = &conn->out.own;

    sent = write_buffer_advance(&conn->out, account, writer->call->store, sent);

    struct slice rest = {write->data + sent, write->len - sent};

    if (write->result < 0 && write->result != -EAGAIN && write->result != -EINTR) {
        conn->has_failed = true;
    } else if (own->data && rest.len) {
        own->start += sent;
    } else if (!buffer_keep(own, account, CLAIM_REPLY, rest,
                            rest.len || conn->out.spliced ? tls_overhead(conn) : 0)) {
        client_close_oom(&conn->client);
        conn->has_failed = true;
    }
}

static void finish_write(struct writer *writer, const struct transfer *write)
{
    struct connection *conn = write->owner;
    size_t sent = write->result > 0 ? (size_t)write->result : 0;

    counter_add(&call_context(writer->call)->counters->total_net_output_bytes, sent);
    if (LIKELY(sent))
        RELAXED_STORE(conn->client.active_at, writer->call->now);
    if (UNLIKELY(sent != write->len || conn->out.own.claim || conn->out.spliced))
        keep_unsent(writer, write, sent);
}

/* Sends with a plain system call, since batching through io_uring gains nothing for so many
 * bytes. */
static void send_spliced(struct writer *writer, struct transfer *write)
{
    const struct connection *conn = write->owner;
    struct iovec runs[MAX_RUNS];
    size_t count =
        write_buffer_runs(&conn->out, writer->call->store, (struct slice){write->data, write->len},
                          MAX_TRANSFER_BYTES, runs, MAX_RUNS);

    write->result = transport_run_vector(SEND, write->fd, write->tls, runs, count);
}

void writer_send(struct writer *writer)
{
    transport_run(writer->transport, SEND, writer->writes, writer->write_count);
    for (size_t i = 0; i < writer->write_count; i++)
        finish_write(writer, &writer->writes[i]);
    for (size_t i = 1; i <= writer->spliced_count; i++) {
        send_spliced(writer, &writer->writes[MAX_TRANSFERS - i]);
        finish_write(writer, &writer->writes[MAX_TRANSFERS - i]);
    }
    writer->used = writer->unsent = writer->write_count = writer->spliced_count = 0;
}
