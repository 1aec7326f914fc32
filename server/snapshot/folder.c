#include "server/snapshot/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define PRIVATE 0600
#define LONGEST_NAME (NAME_MAX - strlen(".rejected"))

static bool cannot(struct cause *cause, const char *verb, const char *path)
{
    return fail(cause, "cannot %s %s: %s", verb, path, strerror(errno));
}

/* Some file systems cannot sync a directory, and say EINVAL. */
static bool sync_names(const struct folder *folder, struct cause *cause)
{
    int fd = open(folder->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0)
        return cannot(cause, "open", folder->directory);

    bool synced = fsync(fd) == 0 || errno == EINVAL || cannot(cause, "sync", folder->directory);

    close(fd);
    return synced;
}

/* Two servers with one file would each bring back what the other has since replaced. */
static bool lock(struct folder *folder, const char *file, struct cause *cause)
{
    char path[FOLDER_PATH_MAX];

    snprintf(path, sizeof path, "%s.lock", file);
    folder->lock_fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, PRIVATE);
    if (folder->lock_fd < 0)
        return cannot(cause, "write in", folder->directory);
    if (flock(folder->lock_fd, LOCK_EX | LOCK_NB) == 0)
        return true;
    return errno == EWOULDBLOCK ? fail(cause, "another plrud is using %s", file)
                                : cannot(cause, "lock", path);
}

bool folder_open(struct folder *folder, const char *file, struct cause *cause)
{
    const char *slash = strrchr(file, '/');
    char copy[FOLDER_PATH_MAX];
    struct stat status;
    int fd;

    folder->lock_fd = -1;
    snprintf(copy, sizeof copy, "%s", file);
    snprintf(folder->directory, FOLDER_PATH_MAX, "%s", dirname(copy));
    snprintf(folder->file, FOLDER_PATH_MAX, "%s", file);
    snprintf(folder->draft, FOLDER_PATH_MAX, "%s.tmp", file);
    snprintf(folder->rejected, FOLDER_PATH_MAX, "%s.rejected", file);

    if (strlen(slash ? slash + 1 : file) > LONGEST_NAME)
        return fail(cause, "the file's name is longer than %zu bytes", LONGEST_NAME);
    if (stat(file, &status) == 0 && !S_ISREG(status.st_mode))
        return fail(cause, "%s is not a regular file", file);
    if (!lock(folder, file, cause) || !folder_draft(folder, &fd, cause))
        return false;
    folder_drop(folder, fd);
    return sync_names(folder, cause);
}

void folder_close(struct folder *folder)
{
    if (folder->lock_fd >= 0)
        close(folder->lock_fd);
}

bool folder_read(const struct folder *folder, int *fd, uint64_t *size, struct cause *cause)
{
    struct stat status;

    *fd = open(folder->file, O_RDONLY | O_CLOEXEC);
    if (*fd < 0)
        return errno == ENOENT || cannot(cause, "read", folder->file);
    *size = fstat(*fd, &status) == 0 ? (uint64_t)status.st_size : 0;
    return true;
}

bool folder_remove(const struct folder *folder, struct cause *cause)
{
    if (unlink(folder->file) != 0 && errno != ENOENT)
        return cannot(cause, "remove", folder->file);
    return sync_names(folder, cause);
}

bool folder_reject(const struct folder *folder, struct cause *cause)
{
    if (rename(folder->file, folder->rejected) != 0)
        return cannot(cause, "set aside", folder->file);
    return sync_names(folder, cause);
}

/* An old draft is not reused: it could be a link, or have another owner or mode. */
bool folder_draft(const struct folder *folder, int *fd, struct cause *cause)
{
    unlink(folder->draft);
    *fd = open(folder->draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE);
    return *fd >= 0 || cannot(cause, "create", folder->draft);
}

bool folder_publish(const struct folder *folder, int fd, struct cause *cause)
{
    if (fsync(fd) != 0 || rename(folder->draft, folder->file) != 0) {
        cannot(cause, "finish", folder->draft);
        folder_drop(folder, fd);
        return false;
    }
    close(fd);
    return sync_names(folder, cause);
}

void folder_drop(const struct folder *folder, int fd)
{
    close(fd);
    unlink(folder->draft);
}
