#include "server/net/reader.h"

#include <errno.h>

#include "server/net/io/sockets.h"
#include "server/net/protocol_ops.h"
#include "server/net/tls_charge.h"
#include "server/push/receiver.h"
#include "store/util/invariant.h"

#define MIN_SLICE (2 * KIB)
#define MIN_READ (16 * KIB)
#define BACKLOG_STEP (64 * KIB)
#define MIN_UPLOAD (64 * KIB)
/* A request's declared length is claimed in full, but allocated only this far ahead of the bytes
 * that have arrived. */
#define ALLOCATED_AHEAD MIB
#define TRAILER 256 /* room for the options after a large value */

static size_t max_slice(const struct reader *reader)
{
    return reader->size / 4;
}

bool reader_has_room(const struct reader *reader)
{
    return reader->offered + max_slice(reader) <= reader->size;
}

/* The bytes that the read buffer's claim covers besides the buffer itself. */
static size_t overhead(const struct connection *conn)
{
    return conn->in.upload.bytes + tls_overhead(conn);
}

/* Raises the claim to cover a buffer of `size` bytes, or records the shortage. */
static bool claim(struct turn *turn, size_t size)
{
    struct connection *conn = turn->conn;
    struct account *account = &conn->client.account;
    size_t total = size + overhead(conn);
    enum claim_result result = buffer_claim(&conn->in.own, account, CLAIM_REQUEST, total, total);

    if (result != CLAIM_GRANTED)
        turn->shortage =
            budget_shortage(account, result, CLAIM_REQUEST, total - conn->in.own.claim);
    return result == CLAIM_GRANTED;
}

/* Claims memory for the whole of the incomplete request in the turn's input, as far as its size can
 * be estimated. If many requests each held only a part, they could finish only one at a time,
 * through the budget's priority. */
static bool claim_request(struct turn *turn)
{
    struct connection *conn = turn->conn;
    size_t needed = conn->in.needed + TRAILER;

    if (needed + overhead(conn) <= conn->in.own.claim)
        return true;

    size_t likely = conn->protocol->estimate(conn, turn->input) + TRAILER;
    size_t limit = budget_max_buffer(conn->client.account.budget) / 8 * 7;
    /* If the size is unknown, grow by a quarter at a time, so that few claims are needed. */
    size_t preferred = CLAMP(MAX(likely, turn->input.len + turn->input.len / 4), needed, limit);

    if (claim(turn, preferred))
        return true;
    if (turn->shortage.result != CLAIM_TOO_LARGE)
        return false;
    turn->shortage.result = CLAIM_GRANTED;
    return claim(turn, needed);
}

static void plan_read(struct reader *reader, struct turn *turn, char *to, size_t len, bool peek)
{
    struct connection *conn = turn->conn;

    reader->offered += len + tls_overhead(conn);
    reader->reads[reader->read_count++] = (struct transfer){.fd = conn->client.fd,
                                                            .peek = peek,
                                                            .tls = conn->tls,
                                                            .data = to,
                                                            .len = len,
                                                            .owner = turn};
}

/* Plans a read into the worker's buffer. A partial request from the last turn is copied in front of
 * the new bytes. */
static void read_into_slice(struct reader *reader, struct turn *turn)
{
    struct connection *conn = turn->conn;
    bool is_tight = budget_is_tight(conn->client.account.budget);
    size_t kept = turn->input.len, size = conn->in.needed + conn->in.read_size;
    char *slice = reader->data + reader->used;

    if (UNLIKELY(is_tight) && conn->tls) {
        size = kept + MAX(socket_unread_bytes(conn->client.fd) + tls_unread_bytes(conn->tls), KIB);
        if (!claim(turn, MIN(size, MAX(max_slice(reader), MAX_SMALL_HOLDING))))
            return;
    } else if (UNLIKELY(is_tight)) {
        size = MAX(size, MIN_READ);
    }
    size = round_up(CLAMP(size, MIN_SLICE, max_slice(reader)), CACHE_LINE);
    if (kept) {
        INVARIANT(kept < size);
        memcpy(slice, turn->input.data, kept);
    }
    turn->input.data = slice;
    reader->used += size;
    reader->offered += kept;
    plan_read(reader, turn, slice + kept, size - kept, is_tight && !conn->tls);
}

/* Records activity, the end of input or an error. Returns the number of bytes read. */
static size_t note_result(const struct reader *reader, struct connection *conn, ssize_t result)
{
    if (UNLIKELY(result <= 0)) {
        conn->at_eof = result == 0;
        conn->has_failed |= result && result != -EAGAIN && result != -EINTR;
        return 0;
    }
    RELAXED_STORE(conn->client.active_at, reader->call->now);
    return (size_t)result;
}

static void count_input(const struct reader *reader, size_t bytes)
{
    counter_add(&call_context(reader->call)->counters->total_net_input_bytes, bytes);
}

/* Starts an upload if the partial request ends inside a large value that its command can take as
 * pages. The value's bytes are removed from the connection's own buffer. */
static void start_upload(struct reader *reader, struct turn *turn)
{
    struct connection *conn = turn->conn;
    struct buffer *own = &conn->in.own;
    struct value_location value;

    if (!conn->protocol->find_value(conn, reader->call, turn->input, &value))
        return;

    size_t bytes = store_paged_bytes(value.len);

    if (bytes < MIN_UPLOAD || turn->input.len - value.offset > bytes)
        return;
    upload_start(&conn->in.upload, reader->call->store, bytes,
                 slice_from(turn->input, value.offset));

    size_t offset = conn->protocol->cut_value(conn, own->data + own->start, value, bytes);

    own->end = own->start + offset;
    conn->in.needed -= bytes + value.offset - offset;
    turn->input = buffer_bytes(own);
}

/* Reads into the upload's pages immediately, since batching through io_uring gains nothing for so
 * many bytes. Returns true when the upload has received all its bytes. */
static bool read_upload(struct reader *reader, struct connection *conn)
{
    struct upload *upload = &conn->in.upload;
    struct iovec runs[MAX_RUNS];
    size_t count = upload_runs(upload, reader->call->store, ALLOCATED_AHEAD, runs, MAX_RUNS);

    if (upload->is_discarding)
        runs[count++] = (struct iovec){reader->data + reader->used,
                                       MIN(upload->bytes - upload->received, max_slice(reader))};

    size_t got = note_result(
        reader, conn, transport_run_vector(RECEIVE, conn->client.fd, conn->tls, runs, count));

    upload_advance(upload, reader->call->store, got);
    count_input(reader, got);
    reader->offered += got;
    return !upload_is_receiving(upload);
}

/* The next two functions make room in the connection's own buffer. They return false if no read
 * should be planned in this turn. */

static bool make_room_for_request(struct reader *reader, struct turn *turn)
{
    struct connection *conn = turn->conn;
    struct read_buffer *in = &conn->in;

    buffer_compact(&in->own);
    turn->input = buffer_bytes(&in->own);
    if (!claim_request(turn))
        return false;
    if (!in->upload.bytes)
        start_upload(reader, turn);
    if (upload_is_receiving(&in->upload) && !read_upload(reader, conn))
        return false;

    size_t ahead = MAX(ALLOCATED_AHEAD, in->own.end / 8) + TRAILER;
    /* An upload can complete the request, and a 0-byte read would look like the end of input. */
    bool has_room = in->own.capacity - in->own.end >= CLAMP(in->needed - in->own.end, 1, MIN_READ);

    if (!in->upload.is_discarding &&
        (has_room ||
         buffer_grow(&in->own, MIN(in->own.claim - overhead(conn), in->own.end + ahead))))
        return true;
    turn->shortage.result = CLAIM_NO_MEMORY;
    return false;
}

static bool make_room_for_backlog(struct turn *turn)
{
    struct buffer *own = &turn->conn->in.own;

    buffer_slide(own);
    if (own->capacity - own->end >= MIN_READ)
        return true;

    size_t size = MIN(own->end + MAX(BACKLOG_STEP, buffer_len(own) / 8),
                      budget_max_buffer(turn->conn->client.account.budget));

    if (size < own->end + MIN_READ)
        turn->shortage.result = CLAIM_TOO_LARGE;
    else if (claim(turn, size) && !buffer_grow(own, size))
        turn->shortage.result = CLAIM_NO_MEMORY;
    return turn->shortage.result == CLAIM_GRANTED;
}

/* A request that can never get its memory is answered with an error instead of waiting. */
static void refuse_if_never_fits(struct turn *turn)
{
    if (turn->shortage.result != CLAIM_TOO_LARGE && turn->shortage.result != CLAIM_NO_MEMORY)
        return;
    turn->conn->in.holds = INPUT_REFUSED;
    turn->shortage.result = CLAIM_GRANTED;
}

OUT_OF_LINE static void read_into_own_buffer(struct reader *reader, struct turn *turn)
{
    struct read_buffer *in = &turn->conn->in;
    const struct budget *budget = turn->conn->client.account.budget;
    /* Peek while memory is short. Otherwise the read would take the start of the next request too,
     * and a pipeline could keep this buffer indefinitely while other clients wait. */
    bool peek = (budget->is_tight || budget->needs_memory) && turn->may_run && !turn->conn->tls;
    bool is_backlog = in->holds == INPUT_BACKLOG || !buffer_len(&in->own);
    bool has_room = is_backlog ? make_room_for_backlog(turn) : make_room_for_request(reader, turn);

    turn->input = buffer_bytes(&in->own);
    if (has_room)
        plan_read(reader, turn, in->own.data + in->own.end, in->own.capacity - in->own.end,
                  peek && !is_backlog);
    else if (!is_backlog && turn->may_run)
        refuse_if_never_fits(turn);
}

void reader_add_turn(struct reader *reader, struct turn *turn)
{
    struct connection *conn = turn->conn;
    const struct read_buffer *in = &conn->in;

    if (UNLIKELY(conn->tls_context || conn->is_refused) && !tls_charge_admit(turn))
        return;
    if (LIKELY(turn->may_run) && !in->upload.bytes &&
        (LIKELY(!turn->input.len) || in->needed + TRAILER <= max_slice(reader)))
        read_into_slice(reader, turn);
    else
        read_into_own_buffer(reader, turn);
}

/* The size falls slowly. A full read is often followed by a short one for the rest, and halving the
 * size then would split every such pipeline in two. */
static void adjust_read_size(const struct reader *reader, struct read_buffer *in, size_t offered,
                             size_t got)
{
    if (got == offered)
        in->read_size = (uint32_t)MIN(2 * offered, max_slice(reader));
    else if (got < offered / 4)
        in->read_size -= in->read_size / 8;
}

static bool is_in_own_buffer(const struct turn *turn)
{
    return turn->input.data == buffer_bytes(&turn->conn->in.own).data;
}

void reader_receive(struct reader *reader)
{
    transport_run(reader->transport, RECEIVE, reader->reads, reader->read_count);
    for (struct transfer *read = reader->reads; read < reader->reads + reader->read_count; read++) {
        struct turn *turn = read->owner;
        struct read_buffer *in = &turn->conn->in;
        size_t got = note_result(reader, turn->conn, read->result);

        turn->input.len += got;
        if (UNLIKELY(read->peek))
            turn->peeked = got;
        else
            count_input(reader, got);
        if (UNLIKELY(is_in_own_buffer(turn)))
            in->read_size = 0; /* the next request may be large too, and would outgrow any slice */
        else if (got)
            adjust_read_size(reader, in, read->len, got);
        turn->has_more = got && !turn->may_run;
        /* Requests that are read ahead must follow the queued messages too; see begin_turn(). */
        if (UNLIKELY(turn->has_more) && client_has_messages(&turn->conn->client))
            receiver_hold_requests(receiver_of(&turn->conn->client));
    }
    reader->used = reader->offered = reader->read_count = 0;
}

/* Removes from the socket the peeked bytes that have run or will be kept. Returns the part of
 * `rest` to keep. An incomplete request claims memory only in a turn that has run nothing, so that
 * a pipeline releases all its memory between two requests. */
RARE static struct slice take_peeked(struct reader *reader, struct turn *turn, struct slice rest)
{
    struct connection *conn = turn->conn;
    bool is_admitted = rest.len && !turn->consumed && !turn->has_more && claim_request(turn);
    size_t left = is_admitted ? 0 : MIN(rest.len, turn->peeked), taken = turn->peeked - left;

    /* Keep the bytes. The next read decides whether to refuse the request as too large. */
    if (turn->shortage.result == CLAIM_TOO_LARGE) {
        turn->shortage.result = CLAIM_GRANTED;
        taken += left;
        left = 0;
    }
    conn->has_failed |=
        taken && !socket_skip(conn->client.fd,
                              (char *)turn->input.data + turn->input.len - turn->peeked, taken);
    count_input(reader, taken);
    if (left) {
        conn->in.read_size = MAX(conn->in.read_size, (uint32_t)MIN(left, max_slice(reader)));
        turn->has_more = false;
        if (!connection_has_output(conn) && turn->shortage.result == CLAIM_GRANTED)
            conn->events |= EV_READ;
    }
    rest.len -= left;
    return rest;
}

/* Makes `rest` the contents of the connection's own buffer, and adjusts the claim to match. */
static void keep_input(struct reader *reader, struct turn *turn, struct slice rest)
{
    struct connection *conn = turn->conn;
    struct buffer *own = &conn->in.own;

    /* Leave the input in place, unless a small remainder would keep a large buffer allocated. */
    if (rest.len && is_in_own_buffer(turn) &&
        (!turn->consumed || rest.len > MIN(max_slice(reader), own->capacity / 2))) {
        own->start += turn->consumed;
        own->end = own->start + rest.len;
        if (turn->consumed)
            buffer_set_claim(own, &conn->client.account, CLAIM_REQUEST,
                             own->capacity + overhead(conn));
        return;
    }

    size_t extra = rest.len || (conn->tls && tls_holds_input(conn->tls)) ? overhead(conn) : 0;

    /* A request that is still incomplete keeps what was claimed for it. */
    if (rest.len && !turn->consumed)
        extra = MAX(rest.len + extra, own->claim) - rest.len;
    if (!buffer_keep(own, &conn->client.account, CLAIM_REQUEST, rest, extra)) {
        client_close_oom(&conn->client);
        conn->has_failed = true;
    }
}

void reader_end_turn(struct reader *reader, struct turn *turn)
{
    struct connection *conn = turn->conn;
    struct read_buffer *in = &conn->in;
    struct slice rest = slice_from(turn->input, turn->consumed);

    if (UNLIKELY(conn->state == CONN_WAITING))
        return;
    if (conn->client.quitting || conn->has_failed)
        rest.len = 0;
    if (UNLIKELY(turn->peeked))
        rest = take_peeked(reader, turn, rest);
    if (UNLIKELY(in->upload.bytes) && turn->consumed)
        upload_free(&in->upload, reader->call->store);
    if (turn->may_run || turn->has_more || !rest.len)
        in->holds = turn->has_more && rest.len ? INPUT_BACKLOG : INPUT_PARTIAL;
    if (!rest.len)
        in->needed = 0;
    if (UNLIKELY(rest.len || in->own.claim || conn->tls))
        keep_input(reader, turn, rest);
}
