/* Compression of strings, packed hashes and the values of large hashes and lists, which a store
 * does when it is nearly full. It changes nothing that keys.h and collection.h give: sizes and
 * bytes are always those of the plain value. store/compression/compressor.h has the design. */
#pragma once

#include "store/pages.h"

struct store;

/* The part of the program's code that is resident only while a store compresses. */
size_t store_zstd_bytes(void);

/* Compression starts off. Turning it off expands no value. Needs no lock. */
void store_set_compression(struct store *store, bool is_on);

/* Does the work that this session's recent requests have caused: about a millisecond of it at most.
 * Call it after each batch of requests, with no shard locked or with all of them. */
void store_compress(struct store_session *session);
/* Says whether the session's thread has time to spare. If so, a few new values are written plain,
 * and compressed by the next store_compress(). That is more work, but no reply waits for it. */
void store_set_idle(struct store_session *session, bool is_idle);
/* True if values have been compressed between requests just now. Needs no lock. */
bool store_is_compressing(const struct store_session *session);
/* True if the session has written faster than values were compressed. A large request should then
 * wait for more calls of store_compress(), and ask again. */
bool store_compression_lags(struct store_session *session);

/* Compresses a value for a coming store_put(), if that would, so that it need not under the lock.
 * It may unlock the session's shards, and none must be wanted yet. Whether or not the value is then
 * stored, call store_forget_prepared() before its bytes change. */
void store_prepare_put(struct store_session *session, uint64_t key_hash, const void *value,
                       size_t len);
void store_forget_prepared(struct store_session *session);

/* Editing a compressed value first expands it, which takes long for a large one. This does a
 * millisecond of that work in advance, and returns true if more remains. */
bool store_expand(struct store_session *session, const struct store_key *key);

/* Counts a read of `len` bytes toward keeping the value plain. Only a caller that reads through
 * store_item_pages() or a stream has to. */
void store_note_read(struct store_session *session, const struct store_item *item, size_t len);

/* Like store_put(), for the bytes that store_compressed_form() has given of another string. That
 * string's shard must have stayed locked, so that its dictionary is still there. */
enum store_status store_put_compressed(struct store_session *session, const struct store_key *key,
                                       const void *bytes, size_t len,
                                       const struct store_attrs *attrs);

/* A stream decompresses a value piece by piece, with no lock held. The caller must pin
 * store_item_pages(), if there are any, from before it unlocks the shard until it closes the
 * stream. */

struct store_stream;

#define STORE_STREAM_BYTES ((size_t)84 << 10) /* the most heap memory that a stream uses */

/* The item must be compressed. Returns NULL if there is no memory. */
struct store_stream *store_stream_open(struct store_session *session,
                                       const struct store_item *item);
/* The next bytes of the value, at least one. They stay the same until the stream is advanced. */
struct iovec store_stream_peek(struct store_stream *stream);
void store_stream_advance(struct store_stream *stream, size_t len);
void store_stream_close(struct store_session *session, struct store_stream *stream);

/* Saving and loading values in their compressed form. These functions need every shard locked. */

#define STORE_MAX_DICTIONARY ((size_t)129 << 10)

struct store_dictionary {
    const void *bytes;
    size_t len;       /* 0 if the number is not in use */
    unsigned kind;    /* of the new values that are compressed with it; 0 if none are */
    bool is_outdated; /* it may hold whole values, and is replaced in the background */
};

enum store_loading { STORE_LOADED, STORE_DOES_NOT_FIT, STORE_OVER_LIMIT, STORE_DAMAGED };

struct store_dictionary store_get_dictionary(const struct store_session *session, unsigned number);
enum store_loading store_load_dictionary(struct store_session *session, unsigned number,
                                         struct store_dictionary saved);

/* The stored bytes of a compressed item, as an item of their own for store_read(). */
struct store_item store_compressed_form(const struct store_session *session,
                                        const struct store_item *item);
/* Takes the bytes that were written to a key as the compressed form of its value, after checking
 * all of them. The key is deleted unless the result is STORE_LOADED. */
enum store_loading store_load_compressed(struct store_session *session, const struct store_key *key,
                                         size_t max_size);
