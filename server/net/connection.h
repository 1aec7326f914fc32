/* A connection and its state machine. docs/architecture.md has the diagram.
 *
 * A connection is served in turns. Its state says what a turn may do and what wakes it for the
 * next. Reading, running and writing only record what happened; the state changes in
 * connection_begin_turn() and connection_end_turn(), and nowhere else.
 *
 * Unsent output is not part of the state: a connection that has some watches for its socket to be
 * writable, whatever else it waits for. Any thread can get it a turn, through its mailbox. */
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>

#include "protocol/memcached/parser.h"
#include "protocol/resp_parser.h"
#include "server/net/io/tls.h"
#include "server/net/upload.h"
#include "server/net/write_buffer.h"
#include "server/state/client.h"

enum connection_state {
    CONN_NEW,     /* on its way from the listener to its worker */
    CONN_READING, /* has no whole request; an idle connection is here, and holds no buffer */
    CONN_RUNNING, /* has whole requests left over from its last turn */
    CONN_SENDING, /* has replies that the socket did not take, so it neither reads nor runs */
    /* Its replies do not move. The client may be writing a long pipeline before it reads, and would
     * wait for ever. So it reads on, and keeps the requests or their replies, whichever is less. */
    CONN_READING_AHEAD,
    CONN_OVERFLOWED, /* can keep no more of such a pipeline: the client must read, or be closed */
    CONN_WAITING,    /* is in one of the budget's queues */
    CONN_DRAINING, /* has quit or reached the end of its input; closes once its replies are sent */
    CONN_CLOSED,
};

/* Input that was read and has not run. */
struct read_buffer {
    struct buffer own;
    struct upload upload;
    enum {
        INPUT_PARTIAL, /* nothing, or the start of a request of at least `needed` bytes */
        INPUT_BACKLOG, /* perhaps whole requests */
        INPUT_REFUSED, /* the start of a request for which there is no memory */
    } holds;
    uint32_t read_size; /* how much to ask the socket for; it follows the traffic */
    size_t needed;
};

struct connection {
    enum connection_state state;
    short events;    /* libevent's flags, as reported since its last turn */
    short interest;  /* and those that it is registered for */
    bool at_eof;     /* the client has closed its side */
    bool has_failed; /* the socket has an error, or bytes have been lost for want of memory */
    bool replies_exceed_requests; /* the replies of its last turn were longer than their requests */
    unsigned char overflow;       /* in CONN_OVERFLOWED, the claim_result that led there */
    struct tls *tls;              /* NULL without TLS, and until the handshake is admitted */
    struct tls_context *tls_context; /* only until then */
    const struct protocol_ops *protocol;
    union {
        struct resp_parser parser;
        struct mc_parser mc_parser;
    };
    struct read_buffer in;
    struct write_buffer out;
    struct client client;

    /* For connection_set.c. */
    struct connection_set *set;
    bool is_ready;
    msec_t next_stall_check;
    TAILQ_ENTRY(connection) ready_link;
    LIST_ENTRY(connection) all_link;
    struct event event;
};

/* What one connection does in one round. */
struct turn {
    struct connection *conn;
    struct slice input; /* in the worker's buffer, or the connection's own */
    size_t consumed;
    size_t peeked; /* how much of the end of the input is still in the socket */
    bool may_read, may_run, may_send;
    bool has_more;            /* the input may hold more whole requests */
    bool stopped;             /* those that were parsed ahead are not to run */
    struct shortage shortage; /* what it cannot go on without; CLAIM_GRANTED if nothing */
};

static inline bool connection_has_output(const struct connection *conn)
{
    return write_buffer_len(&conn->out);
}

/* Applies the events that woke the connection, and says what the turn may do. */
void connection_begin_turn(struct connection *conn, struct turn *turn, msec_t now);
/* Chooses the next state. If that is CONN_WAITING, the connection joins the budget's queue. */
void connection_end_turn(struct connection *conn, const struct turn *turn);

/* The libevent flags to watch for. With EV_TIMEOUT, `*timeout` is set too. */
short connection_interest(const struct connection *conn, struct timeval *timeout);
/* True if it can go on without waiting for an event. */
bool connection_is_runnable(const struct connection *conn);
/* True if the next move is the client's: to send more, or to read. */
bool connection_awaits_client(const struct connection *conn);
