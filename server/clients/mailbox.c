#include "server/clients/mailbox.h"

#include <fcntl.h>
#include <unistd.h>

bool mailbox_open(struct mailbox *mailbox)
{
    int ends[2];

    if (pipe2(ends, O_NONBLOCK | O_CLOEXEC) != 0)
        return false;
    *mailbox = (struct mailbox){.read_fd = ends[0], .write_fd = ends[1]};
    return true;
}

void mailbox_close(struct mailbox *mailbox)
{
    for (struct letter letter; mailbox_receive(mailbox, &letter);) {
        if (letter.fd >= 0)
            close(letter.fd);
    }
    close(mailbox->read_fd);
    close(mailbox->write_fd);
}

bool mailbox_send(struct mailbox *mailbox, struct letter letter)
{
    return write(mailbox->write_fd, &letter, sizeof letter) == sizeof letter;
}

/* A full pipe wakes its reader just as well. */
void mailbox_wake(struct mailbox *mailbox)
{
    mailbox_send(mailbox, (struct letter){.fd = -1});
}

bool mailbox_receive(struct mailbox *mailbox, struct letter *letter)
{
    return read(mailbox->read_fd, letter, sizeof *letter) == sizeof *letter;
}
