/* The snapshot's place on disk. Every change of a name is durable by the time that it returns. */
#pragma once

#include <stdint.h>

#include "server/config/config.h"
#include "server/snapshot/format/frames.h"
#include "server/system/log.h"
#include "server/system/notify.h"

#define MAX_SNAPSHOT_PATH (MAX_CONFIG_TEXT + sizeof ".rejected")

struct snapshot_files {
    char file[MAX_SNAPSHOT_PATH], temp[MAX_SNAPSHOT_PATH], rejected[MAX_SNAPSHOT_PATH];
    char directory[MAX_SNAPSHOT_PATH];
    int lock_fd;
};

/* Keeps other servers away from `file`, and proves that it can be written. Call
 * snapshot_files_close() even after a failure. */
bool snapshot_files_open(struct snapshot_files *files, const char *file, struct error_text *err);
void snapshot_files_close(struct snapshot_files *files);

/* Gives a descriptor of -1 if there is no snapshot. */
bool snapshot_files_read(const struct snapshot_files *files, int *fd, uint64_t *size,
                         struct error_text *err);
bool snapshot_files_remove(const struct snapshot_files *files, struct error_text *err);
bool snapshot_files_reject(const struct snapshot_files *files, struct error_text *err);

/* A draft is written, and then either becomes the snapshot or is dropped. Both close it. */
bool snapshot_files_create_temp(const struct snapshot_files *files, int *fd,
                                struct error_text *err);
bool snapshot_files_publish_temp(const struct snapshot_files *files, int fd,
                                 struct error_text *err);
void snapshot_files_drop_temp(const struct snapshot_files *files, int fd);

/* The bytes of a snapshot on their way to or from its file, with word of how far they are. */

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
