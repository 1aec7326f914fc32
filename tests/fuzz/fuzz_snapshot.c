/* The input is a whole snapshot file if it starts like one. Otherwise it is the payload, which is
 * put in frames with valid checksums. It must load the same with any frame size, and after being
 * saved again. */
#include <endian.h>

#include "server/snapshot/format/codec.h"
#include "store/store.h"
#include "tests/fuzz/support/digest.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/unit/support/audit.h"
#include "tests/unit/support/memory_file.h"

#define MAX_VALUE (96 * KIB)

static char file_bytes[2 * MAX_STRETCHED];
static struct memory_file file = {file_bytes, .capacity = sizeof file_bytes};
static struct codec codec = {.timestamp = {1700000005000, 7, 9000}, .now = 1000000};

static void start_writing(void)
{
    file.len = 0;
    frames_init(&codec.frames, memory_file_write, &file);
}

static void write_in_frames(struct slice stream, size_t frame_bytes)
{
    struct preamble preamble = {SNAPSHOT_MAGIC, htole32(SNAPSHOT_VERSION)};

    start_writing();
    memory_file_write(&file, &preamble, sizeof preamble, NULL);
    codec.frames.checksum = SNAPSHOT_VERSION;
    for (size_t done = 0; done < stream.len; done += frame_bytes) {
        frames_put(&codec.frames, stream.data + done, MIN(frame_bytes, stream.len - done));
        frames_flush(&codec.frames);
    }
}

/* Loads `file`, saves the store over it, and returns the digest of what was loaded. */
static uint64_t load_and_save(size_t max_value)
{
    struct store *store = store_open(
        &(struct store_options){.limit = 16 * MIB, .shards = 1, .policy = store_policies});

    codec.session = store_session_open(store);
    store_set_time(codec.session, codec.now);
    store_lock_all(codec.session);
    file.at = 0;
    frames_init(&codec.frames, memory_file_read, &file);

    bool has_loaded =
        snapshot_decode(&codec, file.len, (struct collection_limits){.bytes = max_value});
    uint64_t digest = digest_store(codec.session);

    INVARIANT(has_loaded || (!digest && *codec.frames.err.text));
    start_writing();
    INVARIANT(snapshot_encode(&codec));
    audit_store(codec.session);
    store_session_close(codec.session);
    store_close(store);
    return digest;
}

void fuzz(struct slice input)
{
    if (input.len && *input.data == *SNAPSHOT_MAGIC) {
        start_writing();
        memory_file_write(&file, (void *)input.data, input.len, NULL);
        load_and_save(MAX_VALUE);
        return;
    }

    struct slice stream = stretch(input);

    write_in_frames(stream, FRAME_BYTES);

    uint64_t digest = load_and_save(MAX_VALUE);

    INVARIANT(!digest || load_and_save(STORE_MAX_VALUE) == digest);
    write_in_frames(stream, 1 + input.len % 7 + stream.len / 64);
    INVARIANT(load_and_save(MAX_VALUE) == digest);
}
