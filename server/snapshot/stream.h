/* The bytes of a snapshot on their way to or from its file, with word of how far they are. */
#pragma once

#include "server/service/notify.h"
#include "server/snapshot/format/frames.h"

struct stream {
    int fd;
    const struct notifier *notifier;
    uint64_t size; /* of a file that is read */
    uint64_t done;
    int64_t reported_usec;
    bool interrupted; /* reading gave way to a signal to stop, which is still pending */
};

/* The context is a stream. */
transfer_fn stream_read, stream_write;
