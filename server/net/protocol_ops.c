#include "server/net/protocol_ops.h"

#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

void refuse_socket(int fd, const struct protocol_ops *protocol, const char *error,
                   struct counters *counters)
{
    char line[256];

    send(fd, line, (size_t)snprintf(line, sizeof line, "%s%s\r\n", protocol->error_prefix, error),
         MSG_DONTWAIT | MSG_NOSIGNAL);
    close(fd);
    counter_add(&counters->rejected_connections, 1);
}
