/* The snapshot's files, and reading and writing their bytes. Renaming or removing the snapshot is
 * durable by the time the call returns. A function that takes `err` returns false on failure, with
 * the reason in `err`. */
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

/* Locks `file` against other servers, and checks that its directory is writable. Call
 * snapshot_files_close() even after a failure. */
bool snapshot_files_open(struct snapshot_files *files, const char *file, struct error_text *err);
void snapshot_files_close(struct snapshot_files *files);

/* Opens the snapshot for reading; the caller closes `*fd`. If there is no snapshot, succeeds with
 * `*fd` set to -1. */
bool snapshot_files_read(const struct snapshot_files *files, int *fd, uint64_t *size,
                         struct error_text *err);
bool snapshot_files_remove(const struct snapshot_files *files, struct error_text *err);
/* Renames the snapshot to FILE.rejected. */
bool snapshot_files_reject(const struct snapshot_files *files, struct error_text *err);

/* A save writes FILE.tmp, and then either publishes it (syncs it and renames it to FILE) or drops
 * it. Publishing and dropping both close `fd`, even on failure. */
bool snapshot_files_create_temp(const struct snapshot_files *files, int *fd,
                                struct error_text *err);
bool snapshot_files_publish_temp(const struct snapshot_files *files, int fd,
                                 struct error_text *err);
void snapshot_files_drop_temp(const struct snapshot_files *files, int fd);

/* An open snapshot file, whose progress is reported to the log and to systemd (stream.c). */
struct stream {
    int fd;
    const struct notifier *notifier;
    uint64_t size; /* of the file when reading; 0 when writing */
    uint64_t done;
    int64_t reported_usec;
    bool interrupted; /* reading stopped for a SIGTERM or SIGINT, which is still pending */
};

/* `context` is a struct stream. */
transfer_fn stream_read, stream_write;
