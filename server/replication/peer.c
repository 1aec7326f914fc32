#include "server/replication/peer.h"

#include <endian.h>
#include <errno.h>
#include <lz4.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include "protocol/reply.h"
#include "server/dispatch/permissions.h"
#include "server/push/hub.h"
#include "server/system/crash_report.h"
#include "server/system/memory.h"
#include "server/system/thread.h"
#include "store/heap.h"

#define STEP_MSEC 10
#define CONNECT_MSEC 1000
#define MIN_COMPRESSED_FRAME 256
#define FRAME_OF_HITS (1U << 31)

void *peer_alloc(struct server *server, size_t size, enum client_role role)
{
    struct peer *peer = memory_alloc(size);

    if (!peer)
        return NULL;
    memset(peer, 0, size);
    peer->server = server;
    peer->client.fd = peer->mailbox.fd = -1;
    peer->client.role = role;
    peer->client.mailbox = &peer->mailbox;
    peer->client.account.budget = &server->budget;
    peer->heard_at = peer->client.active_at = peer->client.connected_at = clock_now(&server->clock);
    server_sync_config(server, &peer->config, &peer->config_version);
    if (memory_charge(&peer->charge, THREAD_BYTES) && mailbox_open(&peer->mailbox) &&
        (peer->session = store_session_open(server->store)))
        return peer;
    peer_free(peer);
    return NULL;
}

void *peer_adopt(struct server *server, size_t size, enum client_role role,
                 const struct client *client, struct tls *tls)
{
    struct peer *peer = peer_alloc(server, size, role);

    if (!peer) {
        log_line(LOG_WARNING, "refused another server: there is no memory for its link");
        tls_close(tls, true);
        close(client->fd);
        return NULL;
    }
    peer->client.fd = client->fd;
    peer->tls = tls;
    peer->client.user = client->user;
    if (client->user)
        user_retain(client->user);
    peer->client.authenticated = true;
    clients_add(&server->clients, &peer->client);
    return peer;
}

/* The session comes last, since the peer's own thread frees everything through it. */
void peer_free(struct peer *peer)
{
    struct store_session *session = peer->session;

    if (peer->client.id) {
        clients_remove(&peer->server->clients, &peer->client);
        hub_forget_client(peer->server->hub, &peer->client);
    }
    user_release(peer->client.user);
    tls_close(peer->tls, true);
    if (peer->client.fd >= 0)
        close(peer->client.fd);
    if (peer->mailbox.fd >= 0)
        mailbox_close(&peer->mailbox);
    memory_free(peer->charge);
    memory_free(peer);
    store_session_close(session);
}

static void *run_thread(void *arg)
{
    struct peer *peer = arg;
    struct server *server = peer->server;
    struct crash_stack crash_stack;

    crash_report_attach(&crash_stack);
    memory_attach(peer->session);
    store_see_expired(peer->session);
    peer_read_clock(peer);
    peer->run(peer);
    store_unlock(peer->session);
    tls_close(peer->tls, true);
    peer->tls = NULL;
    tls_end_thread();
    peer_free(peer);
    atomic_fetch_sub(&server->peer_threads, 1);
    return NULL;
}

bool peer_start(struct peer *peer, void (*run)(struct peer *peer))
{
    struct server *server = peer->server;
    pthread_t thread;

    peer->run = run;
    atomic_fetch_add(&server->peer_threads, 1);
    if (thread_start(&thread, run_thread, peer, &peer->err))
        return pthread_detach(thread) == 0;
    atomic_fetch_sub(&server->peer_threads, 1);
    return false;
}

/* Waiting. */

bool peer_is_killed(struct peer *peer)
{
    return atomic_load(&peer->client.close_asap) &&
           (*peer->err.text || !fail(&peer->err, "this server has closed the link"));
}

msec_t peer_read_clock(struct peer *peer)
{
    msec_t now = clock_now(&peer->server->clock);

    server_sync_config(peer->server, &peer->config, &peer->config_version);
    store_set_time(peer->session, now);
    hub_reserve(peer->server->hub, 0); /* what this thread evicts has events too */
    return now;
}

bool peer_wait(struct peer *peer, short events, int msec)
{
    struct pollfd polled[] = {{peer->mailbox.fd, POLLIN, 0}, {peer->client.fd, events, 0}};

    store_unlock(peer->session);
    if (events & POLLIN && peer->tls && tls_has_unread(peer->tls))
        msec = 0;
    if (peer_is_killed(peer))
        return false;
    if (poll(polled, events ? 2 : 1, msec) > 0 && polled[0].revents) {
        mailbox_acknowledge(&peer->mailbox);
        mailbox_receive(&peer->mailbox);
        update_user(peer->server, &peer->client);
    }
    peer_read_clock(peer);
    store_trim_if_due(peer->session);
    return !peer_is_killed(peer);
}

/* Waiting for a slow script with other shards held would stop their clients too. */
bool peer_try_lock(struct peer *peer)
{
    enum store_locking locking = store_timed_lock(peer->session);

    if (locking == STORE_HELD_LONG)
        usleep(STEP_MSEC * 1000);
    return locking <= STORE_LOCKED_LATE;
}

void peer_lock_all(struct peer *peer)
{
    do
        store_want_all(peer->session);
    while (!peer_try_lock(peer));
}

static bool wait_for_progress(struct peer *peer, short events, msec_t since)
{
    if (peer->tls && events == POLLIN && tls_waits_to_write(peer->tls))
        events = POLLOUT;
    else if (peer->tls && !tls_is_established(peer->tls) && !tls_waits_to_write(peer->tls))
        events = POLLIN;
    return peer_wait(peer, events, STEP_MSEC) &&
           (clock_now(&peer->server->clock) - since < peer->config.repl_timeout * 1000 ||
            fail(&peer->err, "it has been silent for repl-timeout"));
}

/* Connecting. */

static bool connect_to(struct peer *peer, const struct addrinfo *address)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = fd < 0 || connect(fd, address->ai_addr, address->ai_addrlen) != 0 ? errno : 0;

    peer->client.fd = fd;
    if (error == EINPROGRESS) {
        error = ETIMEDOUT;
        if (peer_wait(peer, POLLOUT, CONNECT_MSEC) && client_poll(&peer->client, POLLOUT))
            getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    }
    if (!error)
        return setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0;
    if (fd >= 0)
        close(fd);
    peer->client.fd = -1;
    return fail(&peer->err, "%s", strerror(error));
}

bool peer_connect(struct peer *peer, const char *host, int port)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *first;
    char service[sizeof "65535"];

    snprintf(service, sizeof service, "%u", (uint16_t)port);

    int error = getaddrinfo(host, service, &hints, &first);

    if (error)
        return fail(&peer->err, "%s", gai_strerror(error));
    for (const struct addrinfo *address = first; address && !connect_to(peer, address);)
        address = address->ai_next;
    freeaddrinfo(first);
    if (peer->client.fd < 0)
        return false;
    *peer->err.text = '\0';
    clients_add(&peer->server->clients, &peer->client);
    return !peer->config.tls_replication ||
           (peer->tls = tls_connect(&peer->config, host, peer->client.fd, &peer->err));
}

bool peer_log_in(struct peer *peer)
{
    const char *user = config_peer_user(&peer->config),
               *secret = config_peer_password(&peer->config);
    char reply[MAX_PEER_LINE];

    return !*secret ||
           (peer_send(peer, (const char *[]){"AUTH", *user ? user : secret, *user ? secret : NULL,
                                             NULL}) &&
            peer_read_line(peer, reply) &&
            (*reply == '+' || fail(&peer->err, "it has refused masterauth: %s", reply + 1)));
}

/* Transfers. */

/* Returns the number of bytes moved, which may be 0, or -1. */
static ssize_t transfer(struct peer *peer, enum direction direction, char *bytes, size_t len)
{
    ssize_t moved;

    if (peer->tls)
        moved = tls_transfer(direction, peer->tls, bytes, len);
    else if ((moved = direction == SEND ? send(peer->client.fd, bytes, len, 0)
                                        : recv(peer->client.fd, bytes, len, 0)) < 0)
        moved = -errno;
    if (moved > 0 || moved == -EAGAIN || moved == -EINTR)
        return MAX(moved, 0);
    if (peer->tls && tls_failure(peer->tls))
        fail(&peer->err, "TLS has failed: %s", tls_failure(peer->tls));
    else
        fail(&peer->err, "%s", moved ? strerror((int)-moved) : "it has closed the link");
    return -1;
}

static bool write_all(struct peer *peer, const char *bytes, size_t len)
{
    store_unlock(peer->session);
    for (msec_t since = clock_now(&peer->server->clock);;) {
        ssize_t sent = transfer(peer, SEND, (char *)bytes, len);

        if (sent < 0 || (size_t)sent == len)
            return sent >= 0;
        bytes += sent;
        len -= (size_t)sent;
        since = sent ? clock_now(&peer->server->clock) : since;
        if (!wait_for_progress(peer, POLLOUT, since))
            return false;
        if (peer->meanwhile)
            peer->meanwhile(peer);
    }
}

static bool write_frame(struct peer *peer, const char *bytes, size_t len, uint32_t mark)
{
    char *body = peer->frame + PEER_HEADER_BYTES;
    size_t stored =
        len < MIN_COMPRESSED_FRAME
            ? 0
            : (size_t)LZ4_compress_default(bytes, body, (int)len, (int)(len - len / 16));

    if (!stored)
        memcpy(body, bytes, stored = len);
    memcpy(peer->frame, (uint32_t[]){htole32((uint32_t)stored), htole32((uint32_t)len | mark)},
           PEER_HEADER_BYTES);
    return write_all(peer, peer->frame, PEER_HEADER_BYTES + stored);
}

bool peer_write(struct peer *peer, const char *bytes, size_t len)
{
    return peer->compresses ? write_frame(peer, bytes, len, 0) : write_all(peer, bytes, len);
}

bool peer_write_hits(struct peer *peer, const char *bytes, size_t len)
{
    return write_frame(peer, bytes, len, FRAME_OF_HITS);
}

bool peer_print(struct peer *peer, const char *format, ...)
{
    char line[MAX_PEER_LINE];
    struct output out = output_fixed(line, sizeof line);
    va_list args;

    va_start(args, format);
    output_vprintf(&out, format, args);
    va_end(args);
    return peer_write(peer, line, out.len);
}

bool peer_send(struct peer *peer, const char *const *words)
{
    char bytes[4 * MAX_CONFIG_TEXT];
    struct output out = output_fixed(bytes, sizeof bytes);
    size_t count = 0;

    while (words[count])
        reply_string(&out, words[count++]);
    reply_wrap_array(&out, 0, count);
    return peer_write(peer, bytes, out.len);
}

bool peer_fill(struct peer *peer)
{
    struct slice unread = peer_unread(peer);

    memmove(peer->input, unread.data, unread.len);
    peer->start = 0;
    peer->end = unread.len;
    if (unread.len == sizeof peer->input)
        return fail(&peer->err, "it has sent a line that is too long");

    ssize_t got = transfer(peer, RECEIVE, peer->input + peer->end, sizeof peer->input - peer->end);

    if (got <= 0)
        return !got;
    peer->end += (size_t)got;
    RELAXED_STORE(peer->heard_at, clock_now(&peer->server->clock));
    RELAXED_STORE(peer->client.active_at, RELAXED_LOAD(peer->heard_at));
    return true;
}

static bool await_bytes(struct peer *peer, size_t len)
{
    if (peer_unread(peer).len >= len)
        return true;
    store_unlock(peer->session);
    for (msec_t since = peer_read_clock(peer);;) {
        if (peer->meanwhile)
            peer->meanwhile(peer);
        if (peer_is_killed(peer) || !peer_fill(peer))
            return false;
        if (peer_unread(peer).len >= len)
            return true;
        if (!wait_for_progress(peer, POLLIN, MAX(since, RELAXED_LOAD(peer->heard_at))))
            return false;
    }
}

static size_t take_unread(struct peer *peer, char *to, size_t max)
{
    size_t len = await_bytes(peer, 1) ? MIN(max, peer_unread(peer).len) : 0;

    memcpy(to, peer_unread(peer).data, len);
    peer->start += len;
    return len;
}

bool peer_read(struct peer *peer, void *to, size_t len)
{
    for (size_t done = 0, part; done < len; done += part) {
        if (!(part = take_unread(peer, (char *)to + done, len - done)))
            return false;
    }
    return true;
}

bool peer_read_line(struct peer *peer, char line[static MAX_PEER_LINE])
{
    size_t len = 0;

    for (char byte = 0; byte != '\n' || !len;) {
        if (!peer_read(peer, &byte, 1))
            return false;
        if (byte != '\r' && byte != '\n' && len < MAX_PEER_LINE - 1)
            line[len++] = byte;
    }
    line[len] = '\0';
    return true;
}

size_t peer_receive(struct peer *peer, char to[static PEER_FRAME_BYTES], bool *are_hits)
{
    uint32_t header[2];

    *are_hits = false;
    if (!peer->expands)
        return take_unread(peer, to, PEER_FRAME_BYTES);
    if (!peer_read(peer, header, sizeof header))
        return 0;

    uint32_t stored = le32toh(header[0]), len = le32toh(header[1]) & ~FRAME_OF_HITS;
    bool is_valid = stored && stored <= len && len <= PEER_FRAME_BYTES;

    *are_hits = le32toh(header[1]) & FRAME_OF_HITS;
    if (is_valid && !await_bytes(peer, stored))
        return 0;
    if (is_valid && stored == len)
        return take_unread(peer, to, len);
    if (!is_valid ||
        LZ4_decompress_safe(peer_unread(peer).data, to, (int)stored, (int)len) != (int)len)
        return fail(&peer->err, "it has sent a damaged frame");
    peer->start += stored;
    return len;
}
