/* The addresses of a socket. They are asked of the kernel when needed, not kept for each client. */
#pragma once

#include <netinet/in.h>
#include <sys/un.h>

#define MAX_ADDRESS_TEXT 128

enum socket_end { REMOTE_END, LOCAL_END };

union socket_name {
    struct sockaddr any; /* its family is AF_UNSPEC if the kernel could not say */
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_un file;
};

union socket_name socket_name(int fd, enum socket_end end);

/* Writes "host:port", or "path:0" for either end of a Unix socket, and returns `text`. */
char *socket_address(int fd, enum socket_end end, char text[static MAX_ADDRESS_TEXT]);
