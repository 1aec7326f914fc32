/* The snapshot's files, and reading and writing their bytes. Renaming or removing the snapshot is
 * durable by the time the call returns. A function that takes `err` returns false on failure, with
 * the reason in `err`.
 *
 * A file that is not a plrud snapshot is never removed, renamed or replaced. */
#pragma once

#include <stdint.h>

#include "server/config/config.h"
#include "server/snapshot/format/frames.h"
#include "server/system/log.h"
#include "server/system/notify.h"

#define MAX_SNAPSHOT_PATH (MAX_CONFIG_TEXT + sizeof ".lock")

/* For snapshots that are set aside. No start loads them, and nothing replaces them. */
#define REJECTED_SUFFIX "rejected" /* it could not be read */
#define KEPT_SUFFIX "kept"         /* it has keys that would otherwise be lost */

struct snapshot_files {
    char file[MAX_SNAPSHOT_PATH], temp[MAX_SNAPSHOT_PATH], directory[MAX_SNAPSHOT_PATH];
    char aside[MAX_SNAPSHOT_PATH + sizeof REJECTED_SUFFIX ".4294967295"]; /* the latest such name */
    int lock_fd;
};

/* Locks `file` against other servers, and checks that a save would be able to write it. Call
 * snapshot_files_close() even after a failure. */
bool snapshot_files_open(struct snapshot_files *files, const char *file, struct error_text *err);
void snapshot_files_close(struct snapshot_files *files);

/* Makes the names that were added to a directory, or removed from it, durable. */
bool directory_sync_or_fail(const char *directory, struct error_text *err);

/* The snapshot's size, or 0 if there is none. */
uint64_t snapshot_files_size(const struct snapshot_files *files);
/* Opens the snapshot for reading; the caller closes `*fd`. If there is no snapshot, succeeds with
 * `*fd` set to -1. */
bool snapshot_files_read(const struct snapshot_files *files, int *fd, uint64_t *size,
                         struct error_text *err);
bool snapshot_files_remove(const struct snapshot_files *files, struct error_text *err);
/* Renames the snapshot to FILE.SUFFIX, with a number if that exists, and sets `files->aside`. */
bool snapshot_files_set_aside(struct snapshot_files *files, const char *suffix,
                              struct error_text *err);

/* A save writes FILE.tmp, and then either publishes it (syncs it and renames it to FILE) or drops
 * it. Publishing and dropping both close `fd`, even on failure. If FILE has become another
 * program's, publishing fails and sets the new snapshot aside. */
bool snapshot_files_create_temp(const struct snapshot_files *files, int *fd,
                                struct error_text *err);
bool snapshot_files_publish_temp(struct snapshot_files *files, int fd, struct error_text *err);
void snapshot_files_drop_temp(const struct snapshot_files *files, int fd);

/* An open snapshot or dump, whose progress is reported to the log and to systemd (stream.c). */
struct stream {
    int fd;
    const char *activity; /* such as "loading the snapshot" */
    const struct notifier *notifier;
    uint64_t size; /* of the file when reading; 0 when writing */
    uint64_t done;
    int64_t reported_usec;

    /* For reading. */
    const _Atomic bool *stopping;
    bool interrupted;     /* because `*stopping` was set */
    uint64_t unlocked_at; /* `done` when the load last unlocked the shards */
};

/* `context` is a struct stream. */
transfer_fn stream_read, stream_write;
