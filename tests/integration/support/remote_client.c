#include "tests/integration/support/remote_client.h"

#include <arpa/inet.h>
#include <string.h>
#include <unistd.h>

#include "tests/integration/support/check.h"

const char *ask_as_remote_client(int port, const char *request)
{
    static char reply[512];
    struct sockaddr_in from = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK + 1)}};
    struct sockaddr_in to = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}, {0}};
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    assert_int_equal(bind(fd, (struct sockaddr *)&from, sizeof(from)), 0);
    assert_int_equal(connect(fd, (struct sockaddr *)&to, sizeof(to)), 0);
    send(fd, request, strlen(request), MSG_NOSIGNAL);
    memset(reply, 0, sizeof(reply));
    assert_true(recv(fd, reply, sizeof(reply) - 1, 0) > 0);
    close(fd);
    return reply;
}
