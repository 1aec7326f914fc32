/* A client that connects from 127.0.0.2, which protected mode treats as a remote address. */
#pragma once

/* Sends the request and returns the first bytes of the reply. Valid until the next call. */
const char *ask_as_remote_client(int port, const char *request);
