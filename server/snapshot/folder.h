/* The snapshot's place on disk. Every change of a name is durable by the time that it returns. */
#pragma once

#include <stdint.h>

#include "server/base/cause.h"
#include "server/config/config.h"

#define FOLDER_PATH_MAX (CONFIG_TEXT_MAX + sizeof ".rejected")

struct folder {
    char file[FOLDER_PATH_MAX], draft[FOLDER_PATH_MAX], rejected[FOLDER_PATH_MAX];
    char directory[FOLDER_PATH_MAX];
    int lock_fd;
};

/* Keeps other servers away from `file`, and proves that it can be written. Call folder_close()
 * even after a failure. */
bool folder_open(struct folder *folder, const char *file, struct cause *cause);
void folder_close(struct folder *folder);

/* Gives a descriptor of -1 if there is no snapshot. */
bool folder_read(const struct folder *folder, int *fd, uint64_t *size, struct cause *cause);
bool folder_remove(const struct folder *folder, struct cause *cause);
bool folder_reject(const struct folder *folder, struct cause *cause);

/* A draft is written, and then either becomes the snapshot or is dropped. Both close it. */
bool folder_draft(const struct folder *folder, int *fd, struct cause *cause);
bool folder_publish(const struct folder *folder, int fd, struct cause *cause);
void folder_drop(const struct folder *folder, int fd);
