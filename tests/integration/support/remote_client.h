/* A client at 127.0.0.2, which the server does not take for its own machine. */
#pragma once

/* The first bytes of the answer. Valid until the next call. */
const char *ask_as_remote_client(int port, const char *request);
