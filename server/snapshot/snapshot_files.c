#include "server/snapshot/snapshot_files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define PRIVATE_MODE 0600
#define MAX_NAME (NAME_MAX - strlen(".rejected"))

static bool fail_with_errno(struct error_text *err, const char *verb, const char *path)
{
    return fail(err, "cannot %s %s: %s", verb, path, strerror(errno));
}

/* Makes renames and removals durable. EINVAL is accepted: some file systems cannot sync a
 * directory. */
static bool sync_directory(const struct snapshot_files *files, struct error_text *err)
{
    int fd = open(files->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0)
        return fail_with_errno(err, "open", files->directory);

    bool synced =
        fsync(fd) == 0 || errno == EINVAL || fail_with_errno(err, "sync", files->directory);

    close(fd);
    return synced;
}

/* If two servers shared a file, each could load values that the other has since replaced. */
static bool lock(struct snapshot_files *files, const char *file, struct error_text *err)
{
    char path[MAX_SNAPSHOT_PATH];

    snprintf(path, sizeof path, "%s.lock", file);
    files->lock_fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, PRIVATE_MODE);
    if (files->lock_fd < 0)
        return fail_with_errno(err, "write in", files->directory);
    if (flock(files->lock_fd, LOCK_EX | LOCK_NB) == 0)
        return true;
    return errno == EWOULDBLOCK ? fail(err, "another plrud is using %s", file)
                                : fail_with_errno(err, "lock", path);
}

bool snapshot_files_open(struct snapshot_files *files, const char *file, struct error_text *err)
{
    const char *slash = strrchr(file, '/');
    char copy[MAX_SNAPSHOT_PATH];
    struct stat status;
    int fd;

    files->lock_fd = -1;
    snprintf(copy, sizeof copy, "%s", file);
    snprintf(files->directory, MAX_SNAPSHOT_PATH, "%s", dirname(copy));
    snprintf(files->file, MAX_SNAPSHOT_PATH, "%s", file);
    snprintf(files->temp, MAX_SNAPSHOT_PATH, "%s.tmp", file);
    snprintf(files->rejected, MAX_SNAPSHOT_PATH, "%s.rejected", file);

    if (strlen(slash ? slash + 1 : file) > MAX_NAME)
        return fail(err, "the file's name is longer than %zu bytes", MAX_NAME);
    if (stat(file, &status) == 0 && !S_ISREG(status.st_mode))
        return fail(err, "%s is not a regular file", file);
    if (!lock(files, file, err) || !snapshot_files_create_temp(files, &fd, err))
        return false;
    snapshot_files_drop_temp(files, fd);
    return sync_directory(files, err);
}

void snapshot_files_close(struct snapshot_files *files)
{
    if (files->lock_fd >= 0)
        close(files->lock_fd);
}

bool snapshot_files_read(const struct snapshot_files *files, int *fd, uint64_t *size,
                         struct error_text *err)
{
    struct stat status;

    *fd = open(files->file, O_RDONLY | O_CLOEXEC);
    if (*fd < 0)
        return errno == ENOENT || fail_with_errno(err, "read", files->file);
    *size = fstat(*fd, &status) == 0 ? (uint64_t)status.st_size : 0;
    return true;
}

bool snapshot_files_remove(const struct snapshot_files *files, struct error_text *err)
{
    if (unlink(files->file) != 0 && errno != ENOENT)
        return fail_with_errno(err, "remove", files->file);
    return sync_directory(files, err);
}

bool snapshot_files_reject(const struct snapshot_files *files, struct error_text *err)
{
    if (rename(files->file, files->rejected) != 0)
        return fail_with_errno(err, "set aside", files->file);
    return sync_directory(files, err);
}

/* A leftover temporary file is not reused: it could be a link, or have another owner or mode. */
bool snapshot_files_create_temp(const struct snapshot_files *files, int *fd, struct error_text *err)
{
    unlink(files->temp);
    *fd = open(files->temp, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE_MODE);
    return *fd >= 0 || fail_with_errno(err, "create", files->temp);
}

bool snapshot_files_publish_temp(const struct snapshot_files *files, int fd, struct error_text *err)
{
    if (fsync(fd) != 0 || rename(files->temp, files->file) != 0) {
        fail_with_errno(err, "finish", files->temp);
        snapshot_files_drop_temp(files, fd);
        return false;
    }
    close(fd);
    return sync_directory(files, err);
}

void snapshot_files_drop_temp(const struct snapshot_files *files, int fd)
{
    close(fd);
    unlink(files->temp);
}
