/* A link to another server, with a thread of its own.
 *
 * The thread blocks on its socket and on shards, so it can be written as plain steps, and no worker
 * ever waits for the network. It is listed among the clients, and ends when its client is killed.
 * Functions that return false have put the reason in `err`, and the link is then of no more use.
 *
 * Between two plruds, one direction is compressed. It then consists of frames: the stored and the
 * plain length, in 32 bits each, and an LZ4 block; or the plain bytes, if the lengths are equal.
 * The top bit of the plain length marks a frame of hits (hits.h), which is no part of the stream.
 */
#pragma once

#include "server/net/io/tls.h"
#include "server/state/server.h"

#define PEER_FRAME_BYTES (64 * KIB)
#define PEER_HEADER_BYTES 8
#define MAX_PEER_LINE 256

struct peer {
    struct client client;
    struct mailbox mailbox;
    struct server *server;
    struct store_session *session;
    struct config config; /* the thread's own copy */
    unsigned config_version;
    struct tls *tls;
    void *charge;

    void (*run)(struct peer *peer);
    /* Or NULL. It is called at least every 10 ms while a transfer lasts. */
    void (*meanwhile)(struct peer *peer);
    bool compresses, expands;
    _Atomic msec_t heard_at;
    struct error_text err;

    size_t start, end; /* of the unread bytes */
    char input[PEER_HEADER_BYTES + PEER_FRAME_BYTES];
    char frame[PEER_HEADER_BYTES + PEER_FRAME_BYTES];
};

/* Allocates `size` zeroed bytes, which start with a peer that has no socket yet. NULL if there is
 * no memory. Free it with peer_free(), unless it has been started. */
void *peer_alloc(struct server *server, size_t size, enum client_role role);
/* The same for a client's handover, whose socket and TLS state it takes over even if it fails. */
void *peer_adopt(struct server *server, size_t size, enum client_role role,
                 const struct client *client, struct tls *tls);
void peer_free(struct peer *peer);
/* Runs `run` on a new thread, which then frees the peer. Returns false if there is no thread. */
bool peer_start(struct peer *peer, void (*run)(struct peer *peer));

/* The rest are for the peer's thread. */

bool peer_connect(struct peer *peer, const char *host, int port);
bool peer_log_in(struct peer *peer);
bool peer_is_killed(struct peer *peer);
/* Waits until the socket has one of these events of poll(), the thread is woken, or the time is
 * over. */
bool peer_wait(struct peer *peer, short events, int msec);
/* Updates the configuration, and the session's time, which it returns. */
msec_t peer_read_clock(struct peer *peer);
/* Lock the shards that are wanted, or all of them. peer_try_lock() returns false, with nothing
 * locked or wanted, if one is busy. The role may have changed unless the peer is still alive. */
bool peer_try_lock(struct peer *peer);
void peer_lock_all(struct peer *peer);

/* These release the shards first, and fail after repl-timeout without progress. */

bool peer_write(struct peer *peer, const char *bytes, size_t len);
bool peer_write_hits(struct peer *peer, const char *bytes, size_t len);
PRINTF_LIKE(2, 3) bool peer_print(struct peer *peer, const char *format, ...);
/* Sends a command. `words` ends with NULL. */
bool peer_send(struct peer *peer, const char *const *words);

bool peer_read(struct peer *peer, void *to, size_t len);
/* Skips empty lines, and removes the line's ending. */
bool peer_read_line(struct peer *peer, char line[static MAX_PEER_LINE]);
/* Reads at least one byte, and returns how many, or 0. It is the only read that expands frames. */
size_t peer_receive(struct peer *peer, char to[static PEER_FRAME_BYTES], bool *are_hits);
/* Adds what has arrived to the unread bytes, without waiting. */
bool peer_fill(struct peer *peer);

static inline struct slice peer_unread(const struct peer *peer)
{
    return (struct slice){peer->input + peer->start, peer->end - peer->start};
}
