#include "server/snapshot/snapshot.h"

#include <inttypes.h>
#include <unistd.h>

#include "server/snapshot/format/codec.h"
#include "server/snapshot/snapshot_files.h"
#include "server/system/log.h"
#include "store/heap.h"

bool snapshot_open(struct snapshot *snapshot, struct server *server,
                   const struct notifier *notifier, struct error_text *err)
{
    if (!*server->config.snapshot_file)
        return true;
    *snapshot = (struct snapshot){.server = server, .notifier = notifier};
    if (!snapshot_files_open(&snapshot->files, server->config.snapshot_file, err))
        return fail(err, "snapshot-file: %s", err->text);

    /* The snapshot needs its own session, because the save runs after the workers are closed. */
    snapshot->session = store_session_open(server->store);
    if (snapshot->session)
        snapshot->codec = store_alloc(snapshot->session, sizeof *snapshot->codec);
    return snapshot->codec || fail(err, "maxmemory is too small for a snapshot's buffers");
}

void snapshot_close(struct snapshot *snapshot)
{
    if (!snapshot->server)
        return;
    if (snapshot->codec)
        store_free(snapshot->session, snapshot->codec);
    store_session_close(snapshot->session);
    snapshot_files_close(&snapshot->files);
}

/* Prepares the codec and locks every shard. The session's time is then fixed, so no key expires
 * while it is half copied. */
static struct codec *begin_transfer(struct snapshot *snapshot, transfer_fn *transfer,
                                    struct stream *stream)
{
    struct codec *codec = snapshot->codec;

    codec->session = snapshot->session;
    codec->timestamp = timestamp_now(&snapshot->server->clock, &codec->now);
    frames_init(&codec->frames, transfer, stream);
    store_set_time(codec->session, codec->now);
    store_lock_all(codec->session);
    return codec;
}

/* Finishes the maintenance that a load has left, and resets the counters so that the load's
 * evictions do not appear in INFO. Returns the number of keys held. */
static uint64_t finish_load(struct store_session *session)
{
    uint64_t keys = 0;

    store_tick(session);
    while (store_maintain(session))
        continue;
    store_lock_all(session);
    store_reset_counters(session);
    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        store_select(session, db);
        keys += store_count(session);
    }
    store_unlock(session);
    return keys;
}

static void log_loaded(const char *file, const struct key_counts *counts, uint64_t held)
{
    uint64_t no_room = counts->keys - counts->expired - counts->too_large - held;

    log_line(LOG_NOTICE, "loaded %" PRIu64 " keys from %s; %" PRIu64 " had expired", held, file,
             counts->expired);
    if (counts->too_large)
        log_line(LOG_WARNING, "left out %" PRIu64 " keys whose values exceed max-value-size",
                 counts->too_large);
    if (no_room)
        log_line(LOG_WARNING, "left out %" PRIu64 " keys that do not fit in maxmemory", no_room);
}

/* A tree that is rebuilt may take more pages than it did, so one at its limit must still load. */
static struct collection_limits load_limits(const struct config *config)
{
    struct collection_limits limits = config_collection_limits(config);

    limits.tree_bytes += limits.tree_bytes / 2;
    return limits;
}

bool snapshot_load(struct snapshot *snapshot, struct error_text *err)
{
    const struct snapshot_files *files = &snapshot->files;
    struct stream stream = {.notifier = snapshot->notifier};

    if (!snapshot->server)
        return true;
    if (!snapshot_files_read(files, &stream.fd, &stream.size, err))
        return fail(err, "snapshot-file: %s", err->text);
    if (stream.fd < 0) {
        log_line(LOG_NOTICE, "starting cold: there is no snapshot at %s", files->file);
        return true;
    }

    struct codec *codec = begin_transfer(snapshot, stream_read, &stream);

    store_set_loading(codec->session, true);

    bool loaded = snapshot_decode(codec, stream.size, load_limits(&snapshot->server->config));

    store_set_loading(codec->session, false);
    store_unlock(codec->session);
    close(stream.fd);
    if (stream.interrupted) {
        log_line(LOG_NOTICE, "stopping during the load: %s is kept", files->file);
        server_stop(snapshot->server);
        return true;
    }

    uint64_t held = finish_load(codec->session);

    if (loaded) {
        log_loaded(files->file, &codec->counts, held);
        return snapshot_files_remove(files, err);
    }
    log_line(LOG_WARNING, "starting cold: %s is set aside as %s, because %s", files->file,
             files->rejected, codec->frames.err.text);
    return snapshot_files_reject(files, err);
}

static bool write_file(struct snapshot *snapshot, struct error_text *err)
{
    struct stream stream = {.notifier = snapshot->notifier};

    if (!snapshot_files_create_temp(&snapshot->files, &stream.fd, err))
        return false;

    struct codec *codec = begin_transfer(snapshot, stream_write, &stream);
    bool written = snapshot_encode(codec);

    store_unlock(codec->session);
    if (written)
        return snapshot_files_publish_temp(&snapshot->files, stream.fd, err);
    snapshot_files_drop_temp(&snapshot->files, stream.fd);
    *err = codec->frames.err;
    return false;
}

bool snapshot_save(struct snapshot *snapshot, struct error_text *err)
{
    if (!snapshot->server)
        return true;
    if (atomic_load(&snapshot->server->skips_save)) {
        log_line(LOG_NOTICE, "not saving the cache, as SHUTDOWN NOSAVE asked");
        return true;
    }
    if (!write_file(snapshot, err))
        return fail(err, "cannot save the cache to %s: %s", snapshot->files.file, err->text);
    log_line(LOG_NOTICE, "saved %" PRIu64 " keys to %s", snapshot->codec->counts.keys,
             snapshot->files.file);
    return true;
}
