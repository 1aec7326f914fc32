#include "tests/integration/bursts/client_groups.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

enum { MAX_TRANSFER = 128 * KIB, WITHHELD = 3 };

struct connection {
    const struct group *group;
    int fd;
    SSL *ssl;
    size_t sent, received;
    int replies;
    uint32_t interest;
};

static struct connection *connections;
static size_t connection_count;

/* Also called before a run, because a failed test does not reach its own cleanup. */
static void close_connections(void)
{
    while (connection_count) {
        SSL_free(connections[--connection_count].ssl);
        close(connections[connection_count].fd);
    }
    free(connections);
    connections = NULL;
}

static size_t at_most(size_t size, size_t limit)
{
    return size < limit ? size : limit;
}

/* These two return the bytes transferred, 0 if the socket would block, or -1 if it is closed. */

static ssize_t tls_result(const struct connection *connection, int result)
{
    int error = SSL_get_error(connection->ssl, result);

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

static size_t left_to_send(const struct connection *connection)
{
    const struct group *group = connection->group;

    return group->request.size - (group->behaviour == STOPS_SENDING ? WITHHELD : 0) -
           connection->sent;
}

static bool send_some(struct connection *connection)
{
    const char *from = connection->group->request.data + connection->sent;
    size_t size = at_most(left_to_send(connection), MAX_TRANSFER);
    ssize_t sent = connection->ssl
                       ? tls_result(connection, SSL_write(connection->ssl, from, (int)size))
                       : socket_result(send(connection->fd, from, size, MSG_NOSIGNAL));

    connection->sent += sent > 0 ? sent : 0;
    return sent >= 0;
}

static bool receive_some(struct connection *connection)
{
    static char bytes[MAX_TRANSFER];
    struct bytes reply = connection->group->reply;
    ssize_t got = connection->ssl
                      ? tls_result(connection, SSL_read(connection->ssl, bytes, sizeof(bytes)))
                      : socket_result(recv(connection->fd, bytes, sizeof(bytes), 0));

    if (got <= 0)
        return got == 0;
    if (connection->received + got > reply.size ||
        memcmp(bytes, reply.data + connection->received, got) != 0)
        fail_test("after %zu good bytes of the reply came %s", connection->received,
                  printable(bytes, got));
    connection->received += got;
    if (connection->received == reply.size && ++connection->replies <= connection->group->repeats)
        connection->sent = connection->received = 0;
    return true;
}

static uint32_t wanted_events(const struct connection *connection)
{
    if (connection->ssl && SSL_in_init(connection->ssl) && !SSL_in_before(connection->ssl))
        return SSL_want_write(connection->ssl) ? EPOLLOUT : EPOLLIN;

    bool reads = connection->group->behaviour == HEALTHY &&
                 connection->replies <= connection->group->repeats;

    return (left_to_send(connection) ? EPOLLOUT : 0) | (reads ? EPOLLIN : 0);
}

static void set_interest(int epoll, struct connection *connection, uint32_t events)
{
    int change = connection->interest ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;

    if (events != connection->interest)
        assert_return_code(epoll_ctl(epoll, events ? change : EPOLL_CTL_DEL, connection->fd,
                                     &(struct epoll_event){events, {.ptr = connection}}),
                           errno);
    connection->interest = events;
}

static void hang_up(int epoll, struct connection *connection)
{
    set_interest(epoll, connection, 0);
    close(connection->fd);
    connection->fd = -1;
}

/* Returns true when a healthy client has had its last reply. */
static bool serve(int epoll, struct connection *connection, uint32_t events)
{
    bool is_healthy = connection->group->behaviour == HEALTHY;
    bool is_open = (!left_to_send(connection) || send_some(connection)) &&
                   (!is_healthy || events == EPOLLOUT || receive_some(connection));

    if (connection->group->behaviour == HANGS_UP) {
        hang_up(epoll, connection);
        return false;
    }
    if (!is_open && is_healthy)
        fail_test("client %td was cut off after sending %zu bytes and receiving %zu",
                  connection - connections, connection->sent, connection->received);
    set_interest(epoll, connection, is_open ? wanted_events(connection) : 0);
    return is_healthy && !connection->interest;
}

static void connect_group(const struct group *group, SSL_CTX *context)
{
    connections = realloc(connections, (connection_count + group->clients) * sizeof(*connections));
    for (int i = 0; i < group->clients; i++) {
        struct connection connection = {group,
                                        .fd = server_dial(&(struct server){.port = group->port})};

        fcntl(connection.fd, F_SETFL, O_NONBLOCK);
        if (group->uses_tls) {
            connection.ssl = SSL_new(context);
            SSL_set_fd(connection.ssl, connection.fd);
            SSL_set_connect_state(connection.ssl);
        }
        connections[connection_count++] = connection;
    }
}

void client_groups_run(const struct group *groups, size_t count)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    int epoll = epoll_create1(EPOLL_CLOEXEC), unfinished = 0;
    struct epoll_event events[256];

    close_connections();
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE);
    for (const struct group *group = groups; group < groups + count; group++) {
        connect_group(group, context);
        unfinished += group->behaviour == HEALTHY ? group->clients : 0;
    }
    for (size_t i = 0; i < connection_count; i++)
        set_interest(epoll, &connections[i], EPOLLOUT);
    while (unfinished) {
        int ready = epoll_wait(epoll, events, COUNT_OF(events), TEST_TIMEOUT_SECONDS * 1000);

        if (ready <= 0)
            fail_test("nothing moves, and %d clients have not finished", unfinished);
        for (int i = 0; i < ready; i++)
            unfinished -= serve(epoll, events[i].data.ptr, events[i].events);
    }
    close_connections();
    close(epoll);
    SSL_CTX_free(context);
}
