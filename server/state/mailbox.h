/* How other threads get a worker's attention: a list of clients that need a turn, and an eventfd
 * that wakes the worker. The list is intrusive, so posting cannot fail however long the worker is
 * busy. Mail has no content: the sender first records in the client what has happened.
 *
 * The functions take the mailbox's mutex themselves. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/queue.h>

/* The list node, embedded in struct client. Must start zeroed. */
struct mail {
    TAILQ_ENTRY(mail) link;
    bool is_posted;
};

struct mailbox {
    int fd;                /* readable when there is mail, or after mailbox_wake() */
    pthread_mutex_t mutex; /* no other lock is taken while this is held */
    TAILQ_HEAD(, mail) posted;
    _Atomic unsigned connections; /* the worker's connections, including any not yet adopted */
    /* Set by the watchdog, and cleared by the worker to show it is alive. */
    _Atomic bool ping_pending;
};

/* Returns false, with errno set, if the eventfd cannot be created. */
bool mailbox_open(struct mailbox *mailbox);
void mailbox_close(struct mailbox *mailbox);

/* Any thread may call these two. Posting mail that is already in the list does nothing. */
void mailbox_post(struct mailbox *mailbox, struct mail *mail);
void mailbox_wake(struct mailbox *mailbox);

/* For the mailbox's worker: clear the eventfd first, and then receive until NULL is returned. */
void mailbox_acknowledge(struct mailbox *mailbox);
struct mail *mailbox_receive(struct mailbox *mailbox);
/* Removes the mail if it is posted. Call it before freeing a client, once no other thread can reach
 * that client. */
void mailbox_withdraw(struct mailbox *mailbox, struct mail *mail);
