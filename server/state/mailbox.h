/* How other threads get a worker's attention: a list of clients that it should look at, and an
 * eventfd to wake it. The list is intrusive, so posting cannot fail however long the worker is
 * busy. The poster first records in the client what has happened. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

/* Part of a client. Starts as zeros. */
struct mail {
    TAILQ_ENTRY(mail) link;
    bool is_posted;
};

struct mailbox {
    int fd;                /* readable when there is mail, or after mailbox_wake() */
    pthread_mutex_t mutex; /* taken last */
    TAILQ_HEAD(, mail) posted;
    _Atomic unsigned connections; /* held or on their way */
    _Atomic bool ping_pending;    /* to the watchdog */
};

/* Fails, with errno set, if there is no descriptor. */
bool mailbox_open(struct mailbox *mailbox);
void mailbox_close(struct mailbox *mailbox);

/* For any thread. Posting what is posted already does nothing. */
void mailbox_post(struct mailbox *mailbox, struct mail *mail);
void mailbox_wake(struct mailbox *mailbox);

/* For the worker: acknowledge the wake-up, and then receive until that returns NULL. */
void mailbox_acknowledge(struct mailbox *mailbox);
struct mail *mailbox_receive(struct mailbox *mailbox);
/* Before a client is freed, once no other thread can reach it. */
void mailbox_withdraw(struct mailbox *mailbox, struct mail *mail);
