#include "server/state/mailbox.h"

#include <sys/eventfd.h>
#include <unistd.h>

bool mailbox_open(struct mailbox *mailbox)
{
    *mailbox = (struct mailbox){.fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC),
                                .mutex = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&mailbox->posted);
    return mailbox->fd >= 0;
}

void mailbox_close(struct mailbox *mailbox)
{
    close(mailbox->fd);
}

void mailbox_post(struct mailbox *mailbox, struct mail *mail)
{
    pthread_mutex_lock(&mailbox->mutex);

    bool was_empty = TAILQ_EMPTY(&mailbox->posted);

    if (!mail->is_posted)
        TAILQ_INSERT_TAIL(&mailbox->posted, mail, link);
    mail->is_posted = true;
    pthread_mutex_unlock(&mailbox->mutex);
    if (was_empty)
        mailbox_wake(mailbox);
}

void mailbox_wake(struct mailbox *mailbox)
{
    eventfd_write(mailbox->fd, 1);
}

void mailbox_acknowledge(struct mailbox *mailbox)
{
    eventfd_read(mailbox->fd, &(eventfd_t){0});
}

static void remove_locked(struct mailbox *mailbox, struct mail *mail)
{
    if (!mail || !mail->is_posted)
        return;
    TAILQ_REMOVE(&mailbox->posted, mail, link);
    mail->is_posted = false;
}

struct mail *mailbox_receive(struct mailbox *mailbox)
{
    pthread_mutex_lock(&mailbox->mutex);

    struct mail *mail = TAILQ_FIRST(&mailbox->posted);

    remove_locked(mailbox, mail);
    pthread_mutex_unlock(&mailbox->mutex);
    return mail;
}

void mailbox_withdraw(struct mailbox *mailbox, struct mail *mail)
{
    pthread_mutex_lock(&mailbox->mutex);
    remove_locked(mailbox, mail);
    pthread_mutex_unlock(&mailbox->mutex);
}
