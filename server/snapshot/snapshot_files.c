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

#include "server/snapshot/format/codec.h"
#include "server/system/draft.h"

#define PRIVATE_MODE 0600
#define MAX_NAME (NAME_MAX - strlen("." REJECTED_SUFFIX))

static bool fail_with_errno(struct error_text *err, const char *verb, const char *path)
{
    return fail(err, "cannot %s %s: %s", verb, path, strerror(errno));
}

static bool exists(const char *path)
{
    return lstat(path, &(struct stat){0}) == 0;
}

/* Succeeds if plrud may remove, rename or replace `path`: nothing is there, or a file that starts
 * as a snapshot does. That includes an empty file, which a kill at the start of a save leaves. */
static bool check_is_ours(const char *path, struct error_text *err)
{
    char magic[sizeof SNAPSHOT_MAGIC - 1];
    struct stat status;

    if (!exists(path))
        return true;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return fail(err, "%s is not a regular file", path);

    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t len = fd < 0 ? -1 : read(fd, magic, sizeof magic);

    if (fd >= 0)
        close(fd); /* which leaves errno alone when it succeeds */
    if (len < 0)
        return fail_with_errno(err, "read", path);
    if (memcmp(magic, SNAPSHOT_MAGIC, (size_t)len) != 0)
        return fail(err, "%s is not a plrud snapshot, so it is left alone", path);
    return true;
}

bool directory_sync_or_fail(const char *directory, struct error_text *err)
{
    return directory_sync(directory) || fail_with_errno(err, "sync", directory);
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
    if (errno == EWOULDBLOCK)
        return fail(err, "another plrud is using %s", file);
    return fail_with_errno(err, "lock", path);
}

bool snapshot_files_open(struct snapshot_files *files, const char *file, struct error_text *err)
{
    const char *slash = strrchr(file, '/');
    char copy[MAX_SNAPSHOT_PATH];
    int fd;

    files->lock_fd = -1;
    snprintf(copy, sizeof copy, "%s", file);
    snprintf(files->directory, MAX_SNAPSHOT_PATH, "%s", dirname(copy));
    snprintf(files->file, MAX_SNAPSHOT_PATH, "%s", file);
    snprintf(files->temp, MAX_SNAPSHOT_PATH, "%s.tmp", file);

    if (strlen(slash ? slash + 1 : file) > MAX_NAME)
        return fail(err, "the file's name is longer than %zu bytes", MAX_NAME);
    if (!check_is_ours(file, err) || !lock(files, file, err) ||
        !snapshot_files_create_temp(files, &fd, err))
        return false;
    snapshot_files_drop_temp(files, fd);
    return directory_sync_or_fail(files->directory, err);
}

void snapshot_files_close(struct snapshot_files *files)
{
    if (files->lock_fd >= 0)
        close(files->lock_fd);
}

uint64_t snapshot_files_size(const struct snapshot_files *files)
{
    struct stat status;

    return stat(files->file, &status) == 0 ? (uint64_t)status.st_size : 0;
}

bool snapshot_files_read(const struct snapshot_files *files, int *fd, uint64_t *size,
                         struct error_text *err)
{
    struct stat status;

    *fd = open(files->file, O_RDONLY | O_CLOEXEC);
    if (*fd < 0 && errno != ENOENT)
        return fail_with_errno(err, "read", files->file);
    *size = *fd >= 0 && fstat(*fd, &status) == 0 ? (uint64_t)status.st_size : 0;
    return true;
}

bool snapshot_files_remove(const struct snapshot_files *files, struct error_text *err)
{
    if (!check_is_ours(files->file, err))
        return false;
    if (unlink(files->file) != 0 && errno != ENOENT)
        return fail_with_errno(err, "remove", files->file);
    return directory_sync_or_fail(files->directory, err);
}

/* Renames `from` to the first of FILE.SUFFIX, FILE.SUFFIX.2 and so on that does not exist. */
static bool move_aside(struct snapshot_files *files, const char *from, const char *suffix,
                       struct error_text *err)
{
    snprintf(files->aside, sizeof files->aside, "%s.%s", files->file, suffix);
    for (unsigned number = 2; exists(files->aside); number++)
        snprintf(files->aside, sizeof files->aside, "%s.%s.%u", files->file, suffix, number);
    if (rename(from, files->aside) != 0)
        return fail_with_errno(err, "set aside", from);
    return directory_sync_or_fail(files->directory, err);
}

bool snapshot_files_set_aside(struct snapshot_files *files, const char *suffix,
                              struct error_text *err)
{
    return check_is_ours(files->file, err) && move_aside(files, files->file, suffix, err);
}

/* A leftover temporary file is not reused: it could be a link, or have another owner or mode. */
bool snapshot_files_create_temp(const struct snapshot_files *files, int *fd, struct error_text *err)
{
    if (!check_is_ours(files->temp, err))
        return false;
    unlink(files->temp);
    *fd = open(files->temp, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE_MODE);
    if (*fd < 0)
        return fail_with_errno(err, "create", files->temp);
    return true;
}

bool snapshot_files_publish_temp(struct snapshot_files *files, int fd, struct error_text *err)
{
    struct error_text obstacle;
    bool is_synced = fsync(fd) == 0;

    if (is_synced && !check_is_ours(files->file, &obstacle)) {
        close(fd);
        if (move_aside(files, files->temp, KEPT_SUFFIX, err))
            fail(err, "%s; the cache is in %s instead", obstacle.text, files->aside);
        return false;
    }
    if (!is_synced || rename(files->temp, files->file) != 0) {
        fail_with_errno(err, "finish", files->temp);
        snapshot_files_drop_temp(files, fd);
        return false;
    }
    close(fd);
    return directory_sync_or_fail(files->directory, err);
}

void snapshot_files_drop_temp(const struct snapshot_files *files, int fd)
{
    close(fd);
    unlink(files->temp);
}
