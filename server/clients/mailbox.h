/* How other threads reach a worker: a pipe that carries new connections, or just wakes it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

struct letter {
    int fd; /* a new connection, or -1 */
    bool authenticated;
    struct tls *tls;
    const struct speaker *speaker;
};

struct mailbox {
    int read_fd, write_fd;
    _Atomic bool has_doomed;      /* some client of this worker is to be disconnected */
    _Atomic unsigned connections; /* held or on their way */
    _Atomic bool owes_answer;     /* to the watchdog's roll call */
};

bool mailbox_open(struct mailbox *mailbox);
void mailbox_close(struct mailbox *mailbox);

/* Fails if the pipe is full. */
bool mailbox_send(struct mailbox *mailbox, struct letter letter);
void mailbox_wake(struct mailbox *mailbox);
bool mailbox_receive(struct mailbox *mailbox, struct letter *letter);
