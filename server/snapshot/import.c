#include "server/snapshot/import.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/rdb/crc64.h"
#include "server/rdb/rdb.h"
#include "store/heap.h"

#define BUFFER_BYTES (64 * KIB)
#define SAMPLE_BYTES 512

/* Opening. */

/* A dump starts with its date and ends with its checksum, so those tell it from any other. Its
 * inode and times do not count, since a copy of it is as stale as it is. */
static bool identify(struct import *import, struct error_text *err)
{
    char ends[2][SAMPLE_BYTES] = {0};
    struct stat status;
    int fd = import->stream.fd;

    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return fail(err, "it is not a regular file");
    if (pread(fd, ends[0], SAMPLE_BYTES, 0) < 0 ||
        pread(fd, ends[1], SAMPLE_BYTES, MAX(status.st_size - SAMPLE_BYTES, 0)) < 0)
        return fail(err, "%s", strerror(errno));
    import->stream.size = (uint64_t)status.st_size;
    snprintf(import->identity, sizeof import->identity, "%" PRIu64 " %016" PRIx64 "\n",
             import->stream.size, crc64(0, ends, sizeof ends));
    return true;
}

static bool open_dump(struct import *import, bool *is_new, struct error_text *err)
{
    char marked[sizeof import->identity] = "";
    int mark_fd = open(import->mark, O_RDONLY | O_CLOEXEC);
    bool has_mark = mark_fd >= 0 && read(mark_fd, marked, sizeof marked - 1) > 0;

    if (mark_fd >= 0)
        close(mark_fd);
    import->stream.fd = open(import->file, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    /* The dump may be deleted once it has been imported. */
    if (import->stream.fd < 0)
        return (errno == ENOENT && has_mark) || fail(err, "%s", strerror(errno));
    if (!identify(import, err))
        return false;
    *is_new = strcmp(marked, import->identity) != 0;
    if (*is_new && access(import->directory, W_OK | X_OK) != 0)
        return fail(err,
                    "cannot write %s, which keeps a restart from importing it again: %s. Set "
                    "snapshot-file, or copy the dump to a folder in which plrud may write",
                    import->mark, strerror(errno));
    return true;
}

bool import_open(struct import *import, struct server *server, const struct notifier *notifier,
                 struct error_text *err)
{
    const struct config *config = &server->config;
    const char *beside = *config->snapshot_file ? config->snapshot_file : config->import;
    char copy[MAX_CONFIG_TEXT];
    bool is_new = false;

    if (!*config->import)
        return true;
    *import = (struct import){.stream = {.activity = "importing the dump",
                                         .notifier = notifier,
                                         .stopping = &server->stopping}};
    snprintf(import->file, sizeof import->file, "%s", config->import);
    snprintf(import->mark, sizeof import->mark, "%s" MARK_SUFFIX, beside);
    snprintf(copy, sizeof copy, "%s", beside);
    snprintf(import->directory, sizeof import->directory, "%s", dirname(copy));

    bool is_open = open_dump(import, &is_new, err);

    if (is_open && is_new) {
        import->server = server;
        import->session = store_session_open(server->store);
        return import->session || fail(err, "out of memory");
    }
    if (import->stream.fd >= 0)
        close(import->stream.fd);
    if (!is_open)
        return fail(err, "cannot import %s: %s", config->import, err->text);
    log_line(LOG_WARNING,
             "%s was imported before, so it is stale and is not loaded. To load it all the same, "
             "delete %s",
             config->import, import->mark);
    return true;
}

void import_close(struct import *import)
{
    if (!import->server)
        return;
    close(import->stream.fd);
    store_session_close(import->session);
}

/* Loading. */

struct dump_input {
    struct import *import;
    char *buffer;
    struct slice unread;
    struct error_text err; /* empty unless reading has failed */
};

static bool refill(struct dump_input *input)
{
    struct import *import = input->import;
    size_t len = MIN(import->stream.size - import->stream.done, BUFFER_BYTES);

    store_set_time(import->session, clock_now(&import->server->clock));
    if (!len || !stream_read(&import->stream, input->buffer, len, &input->err))
        return false;
    input->unread = (struct slice){input->buffer, len};
    return true;
}

static bool read_dump(void *context, void *to, size_t len)
{
    struct dump_input *input = context;

    for (size_t done = 0; done < len;) {
        if (!input->unread.len && !refill(input))
            return false;

        size_t part = MIN(len - done, input->unread.len);

        memcpy((char *)to + done, input->unread.data, part);
        input->unread = slice_from(input->unread, part);
        done += part;
    }
    return true;
}

/* Redis's append-only file can be a dump followed by commands, without which the dump is stale. */
static bool load_dump(struct import *import, struct rdb_counts *counts, struct error_text *err)
{
    struct server *server = import->server;
    struct dump_input input = {import, .buffer = store_alloc(import->session, BUFFER_BYTES)};
    struct rdb_load load = {read_dump,
                            .context = &input,
                            .session = import->session,
                            .clock = &server->clock,
                            .config = &server->config,
                            .expired_before = clock_now(&server->clock)};

    if (!input.buffer)
        return fail(err, "maxmemory is too small for its buffer");
    store_set_time(import->session, load.expired_before);

    bool is_loaded = rdb_load(&load, err);

    if (is_loaded && (input.unread.len || import->stream.done < import->stream.size))
        is_loaded = fail(err, "there is more after its end, as in an append-only file");
    if (*input.err.text)
        *err = input.err;
    store_free(import->session, input.buffer);
    *counts = load.counts;
    return is_loaded;
}

static bool write_mark(const struct import *import, struct error_text *err)
{
    int fd = open(import->mark, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644);
    bool is_written = fd >= 0 && dprintf(fd, "%s", import->identity) > 0 && fsync(fd) == 0;

    if (!is_written)
        fail(err, "cannot write %s: %s", import->mark, strerror(errno));
    if (fd >= 0)
        close(fd);
    return is_written && directory_sync_or_fail(import->directory, err);
}

static bool set_aside_snapshot(struct snapshot *snapshot, struct error_text *err)
{
    if (!snapshot->server || access(snapshot->files.file, F_OK) != 0)
        return true;
    if (!snapshot_files_set_aside(&snapshot->files, REJECTED_SUFFIX, err))
        return false;
    log_line(LOG_WARNING, "%s is set aside as %s, since the import takes its place",
             snapshot->files.file, snapshot->files.aside);
    return true;
}

bool import_load(struct import *import, struct snapshot *snapshot, struct error_text *err)
{
    const char *file = import->file;
    struct rdb_counts counts = {0};
    struct store_stats stats;

    store_set_loading(import->session, true);
    if (!load_dump(import, &counts, err)) {
        if (!import->stream.interrupted)
            return fail(err, "cannot import %s: %s", file, err->text);
        log_line(LOG_NOTICE, "stopping during the import of %s", file);
        return true;
    }
    snapshot_end_load(import->session, &stats);
    store_unlock(import->session);
    store_trim(import->session);
    log_line(LOG_NOTICE, "imported %" PRIu64 " keys from %s; %" PRIu64 " had expired",
             counts.loaded, file, counts.expired);
    if (stats.counters.evicted_keys)
        log_line(LOG_WARNING, "evicted %" PRIu64 " of them, to stay within maxmemory",
                 stats.counters.evicted_keys);
    return set_aside_snapshot(snapshot, err) && write_mark(import, err);
}
