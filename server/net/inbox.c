#include "server/net/inbox.h"

#include <errno.h>

#include "server/base/memory.h"
#include "store/invariant.h"

#define LEAST_SLICE (2 * KIB)
#define LEAST_READ (16 * KIB)
#define LEAST_GROWTH (64 * KIB)
/* A declared length is believed this far. Beyond it, memory follows the bytes that come. */
#define TRUSTED_BYTES MIB
#define TRAILER 256 /* room for the options after a large value */

static size_t largest_slice(const struct inbox *inbox)
{
    return inbox->size / 4;
}

bool inbox_has_room(const struct inbox *inbox)
{
    return inbox->offered + largest_slice(inbox) <= inbox->size;
}

static void plan_read(struct inbox *inbox, struct turn *turn, char *to, size_t len)
{
    inbox->reads[inbox->read_count++] = (struct transfer){
        .fd = turn->conn->client.fd, .tls = turn->conn->tls, .data = to, .len = len, .owner = turn};
}

/* The start of a request, if one was left over, moves back in front of the new bytes. */
static void read_into_slice(struct inbox *inbox, struct turn *turn)
{
    struct connection *conn = turn->conn;
    size_t kept = buffer_len(&conn->in);
    size_t size = CLAMP(conn->request_bytes + conn->appetite, LEAST_SLICE, largest_slice(inbox));
    char *slice = inbox->data + inbox->used;

    if (kept) {
        struct account account = connection_account(conn);

        memcpy(slice, turn->input.data, kept);
        buffer_free(&conn->in, &account);
    }
    turn->input = (struct slice){slice, kept};
    size = round_up(size, CACHE_LINE);
    inbox->used += size;
    inbox->offered += size;
    plan_read(inbox, turn, slice + kept, size - kept);
}

/* Makes room to read in the connection's own buffer, or has it wait. The budget is asked for a
 * whole value at once: if several clients each got half of theirs, none could finish. */
static bool make_room(struct connection *conn)
{
    struct account account = connection_account(conn);
    struct buffer *in = &conn->in;
    size_t len = buffer_len(in);
    size_t declared = conn->has_backlog ? LEAST_GROWTH : conn->request_bytes - len;

    buffer_slide(in);
    if (in->capacity - in->end >= MIN(declared, LEAST_READ))
        return true;

    size_t least = in->end + declared + TRAILER;
    size_t ample = declared > LEAST_GROWTH ? least : in->end + MAX(LEAST_GROWTH, len / 8) + TRAILER;
    bool is_far_along = !conn->has_backlog && RELAXED_LOAD(conn->client.held) >= LARGE_HOLDING;

    if (buffer_claim_more(in, least, ample, is_far_along, &account) != CLAIM_GRANTED) {
        connection_wait(conn, least - in->claim);
        return false;
    }
    if (buffer_grow(in, MIN(in->claim, in->end + MAX(TRUSTED_BYTES, len / 8) + TRAILER))) {
        connection_progress(conn);
        return true;
    }
    /* A pipeline that cannot be kept is like one past the budget: its client must read, or go. */
    if (conn->has_backlog || !connection_may_run(conn))
        connection_wait_for_memory(conn);
    else
        conn->out_of_memory = true;
    return false;
}

/* Or else it waits. */
static bool may_shake_hands(struct connection *conn)
{
    struct account account = connection_account(conn);
    size_t lacking = surety_raise(&conn->surety, &account);

    if (lacking)
        connection_wait(conn, lacking);
    else
        connection_progress(conn);
    return !lacking;
}

void inbox_add(struct inbox *inbox, struct turn *turn)
{
    struct connection *conn = turn->conn;
    struct buffer *in = &conn->in;

    turn->input = buffer_bytes(in);
    if (!conn->readable || !connection_may_read(conn) ||
        (conn->has_backlog && connection_may_run(conn)) ||
        (UNLIKELY(conn->surety.bytes) && !may_shake_hands(conn)))
        return;
    if (LIKELY(!buffer_len(in)) ||
        (!conn->has_backlog && conn->request_bytes + TRAILER <= largest_slice(inbox))) {
        read_into_slice(inbox, turn);
        return;
    }

    bool has_room = make_room(conn);

    turn->input = buffer_bytes(in);
    if (has_room) {
        inbox->offered += in->capacity - in->end;
        plan_read(inbox, turn, in->data + in->end, in->capacity - in->end);
    }
}

static void adjust_appetite(const struct inbox *inbox, struct connection *conn, size_t offered,
                            size_t got)
{
    if (got == offered)
        conn->appetite = (uint32_t)MIN(2 * offered, largest_slice(inbox));
    else if (got < offered / 4)
        conn->appetite /= 2;
}

void inbox_receive(struct inbox *inbox, struct transport *transport)
{
    transport_run(transport, RECEIVE, inbox->reads, inbox->read_count);
    for (struct transfer *read = inbox->reads; read < inbox->reads + inbox->read_count; read++) {
        struct turn *turn = read->owner;
        struct connection *conn = turn->conn;

        if (UNLIKELY(read->result <= 0)) {
            conn->at_eof = read->result == 0;
            conn->broken |= read->result && read->result != -EAGAIN && read->result != -EINTR;
            continue;
        }

        size_t got = (size_t)read->result;

        turn->input.len += got;
        count(&conn->board->lane->counters.total_net_input_bytes, got);
        RELAXED_STORE(conn->client.active_at, conn->board->now);
        if (buffer_len(&conn->in)) {
            conn->in.end += got;
            conn->appetite = 0; /* a large request gains nothing from a large first slice */
        } else {
            adjust_appetite(inbox, conn, read->len, got);
        }
    }
    inbox->used = inbox->offered = inbox->read_count = 0;
}

void inbox_finish(const struct inbox *inbox, struct turn *turn)
{
    struct connection *conn = turn->conn;
    struct slice rest = slice_from(turn->input, turn->consumed);

    if (conn->client.quitting || conn->broken)
        rest.len = 0;
    conn->has_backlog = turn->has_more && rest.len;
    if (conn->has_backlog || !rest.len)
        conn->request_bytes = 0;
    if (LIKELY(!rest.len && !conn->in.claim))
        return;

    struct account account = connection_account(conn);
    struct buffer old = conn->in;

    /* A few bytes must not keep a large buffer. */
    if (old.claim && (!turn->consumed || rest.len > MIN(largest_slice(inbox), old.capacity / 2))) {
        buffer_consume(&conn->in, buffer_len(&old) - rest.len, &account);
        return;
    }
    conn->in = (struct buffer){0};
    budget_release(account.budget, account.client, old.claim);
    conn->broken |= rest.len && !buffer_keep(&conn->in, rest, &account);
    memory_free(old.data);
}
