#include "tests/integration/bursts/crowd.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

enum { MAX_TRANSFER = 128 * KIB, WITHHELD = 3 };

struct member {
    const struct group *group;
    int fd;
    SSL *ssl;
    size_t sent, received;
    int replies;
    uint32_t watching;
};

static struct member *members;
static size_t member_count;

/* Also before a run, since a failed test has skipped the end of its own. */
static void close_members(void)
{
    while (member_count) {
        SSL_free(members[--member_count].ssl);
        close(members[member_count].fd);
    }
    free(members);
    members = NULL;
}

static size_t at_most(size_t size, size_t limit)
{
    return size < limit ? size : limit;
}

/* These two return the bytes moved, 0 if the socket would block, or -1 at its end. */

static ssize_t tls_result(const struct member *member, int result)
{
    int error = SSL_get_error(member->ssl, result);

    if (result > 0)
        return result;
    return error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE ? 0 : -1;
}

static ssize_t socket_result(ssize_t result)
{
    if (result > 0)
        return result;
    return result < 0 && errno == EAGAIN ? 0 : -1;
}

static size_t left_to_send(const struct member *member)
{
    const struct group *group = member->group;

    return group->request.size - (group->behaviour == STOPS_SENDING ? WITHHELD : 0) - member->sent;
}

static bool send_some(struct member *member)
{
    const char *from = member->group->request.data + member->sent;
    size_t size = at_most(left_to_send(member), MAX_TRANSFER);
    ssize_t sent = member->ssl ? tls_result(member, SSL_write(member->ssl, from, (int)size))
                               : socket_result(send(member->fd, from, size, MSG_NOSIGNAL));

    member->sent += sent > 0 ? sent : 0;
    return sent >= 0;
}

static bool receive_some(struct member *member)
{
    static char bytes[MAX_TRANSFER];
    struct bytes reply = member->group->reply;
    ssize_t got = member->ssl ? tls_result(member, SSL_read(member->ssl, bytes, sizeof(bytes)))
                              : socket_result(recv(member->fd, bytes, sizeof(bytes), 0));

    if (got <= 0)
        return got == 0;
    if (member->received + got > reply.size ||
        memcmp(bytes, reply.data + member->received, got) != 0)
        fail_test("after %zu good bytes of the reply came %s", member->received,
                  printable(bytes, got));
    member->received += got;
    if (member->received == reply.size && ++member->replies <= member->group->repeats)
        member->sent = member->received = 0;
    return true;
}

static uint32_t interest(const struct member *member)
{
    if (member->ssl && SSL_in_init(member->ssl) && !SSL_in_before(member->ssl))
        return SSL_want_write(member->ssl) ? EPOLLOUT : EPOLLIN;

    bool reads = member->group->behaviour == HEALTHY && member->replies <= member->group->repeats;

    return (left_to_send(member) ? EPOLLOUT : 0) | (reads ? EPOLLIN : 0);
}

static void watch(int epoll, struct member *member, uint32_t events)
{
    int change = member->watching ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;

    if (events != member->watching)
        assert_return_code(epoll_ctl(epoll, events ? change : EPOLL_CTL_DEL, member->fd,
                                     &(struct epoll_event){events, {.ptr = member}}),
                           errno);
    member->watching = events;
}

/* Returns true when a healthy client has had its last reply. */
static bool serve(int epoll, struct member *member, uint32_t events)
{
    bool is_healthy = member->group->behaviour == HEALTHY;
    bool is_open = (!left_to_send(member) || send_some(member)) &&
                   (!is_healthy || events == EPOLLOUT || receive_some(member));

    if (!is_open && is_healthy)
        fail_test("client %td was cut off after sending %zu bytes and receiving %zu",
                  member - members, member->sent, member->received);
    watch(epoll, member, is_open ? interest(member) : 0);
    return is_healthy && !member->watching;
}

static void connect_group(const struct group *group, SSL_CTX *context)
{
    members = realloc(members, (member_count + group->clients) * sizeof(*members));
    for (int i = 0; i < group->clients; i++) {
        struct member member = {group, .fd = server_dial(&(struct server){.port = group->port})};

        fcntl(member.fd, F_SETFL, O_NONBLOCK);
        if (group->uses_tls) {
            member.ssl = SSL_new(context);
            SSL_set_fd(member.ssl, member.fd);
            SSL_set_connect_state(member.ssl);
        }
        members[member_count++] = member;
    }
}

void crowd_run(const struct group *groups, size_t count)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    int epoll = epoll_create1(EPOLL_CLOEXEC), unfinished = 0;
    struct epoll_event events[256];

    close_members();
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE);
    for (const struct group *group = groups; group < groups + count; group++) {
        connect_group(group, context);
        unfinished += group->behaviour == HEALTHY ? group->clients : 0;
    }
    for (size_t i = 0; i < member_count; i++)
        watch(epoll, &members[i], EPOLLOUT);
    while (unfinished) {
        int ready = epoll_wait(epoll, events, COUNT_OF(events), SEND_TIMEOUT_SECONDS * 1000);

        if (ready <= 0)
            fail_test("nothing moves, and %d clients have not finished", unfinished);
        for (int i = 0; i < ready; i++)
            unfinished -= serve(epoll, events[i].data.ptr, events[i].events);
    }
    close_members();
    close(epoll);
    SSL_CTX_free(context);
}
