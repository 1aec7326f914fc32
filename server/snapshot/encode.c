#include <endian.h>

#include "server/snapshot/codec.h"
#include "store/store.h"

struct encoder {
    struct codec *codec;
    unsigned db;
};

static void put_header(struct codec *codec)
{
    struct frames *frames = &codec->frames;
    struct preamble preamble = {.version = htole32(SNAPSHOT_VERSION)};

    memcpy(preamble.magic, SNAPSHOT_MAGIC, sizeof preamble.magic);
    frames->failed = !frames->transfer(frames->context, &preamble, sizeof preamble, &frames->cause);
    frames->checksum = SNAPSHOT_VERSION;
    frames_put_number(frames, (uint64_t)codec->moment.unix_msec);
    frames_put_number(frames, codec->moment.boot);
    frames_put_number(frames, (uint64_t)codec->moment.uptime_msec);
}

static void put_attributes(struct codec *codec, const struct store_attrs *attrs)
{
    frames_put_number(&codec->frames, attrs->deadline ? RECORD_HAS_TTL : 0);
    if (attrs->deadline)
        frames_put_number(&codec->frames, (uint64_t)(attrs->deadline - codec->now));
}

static void put_key(struct codec *codec, const struct store_item *item)
{
    size_t len = store_key_len(codec->session, item);

    store_read_key(codec->session, item, codec->key);
    frames_put_number(&codec->frames, len);
    frames_put(&codec->frames, codec->key, len);
}

static void put_string(struct codec *codec, const struct store_item *item)
{
    frames_put_number(&codec->frames, item->size);
    for (size_t done = 0; done < item->size && !codec->frames.failed;) {
        size_t part = item->size - done;
        char *room = frames_claim(&codec->frames, &part);

        store_read(codec->session, item, done, part, room);
        done += part;
    }
}

static bool put_record(void *context, const struct store_item *item)
{
    const struct encoder *encoder = context;
    struct codec *codec = encoder->codec;

    frames_put_number(&codec->frames, RECORD_STRING);
    frames_put_number(&codec->frames, encoder->db);
    put_attributes(codec, &item->attrs);
    put_key(codec, item);
    put_string(codec, item);
    codec->tally.keys++;
    return !codec->frames.failed;
}

bool snapshot_encode(struct codec *codec)
{
    codec->tally = (struct tally){0};
    put_header(codec);
    for (unsigned db = 0; db < STORE_DATABASES && !codec->frames.failed; db++) {
        store_select(codec->session, db);
        store_scan(codec->session, 0, SIZE_MAX, put_record, &(struct encoder){codec, db});
    }
    frames_put_number(&codec->frames, RECORD_END);
    return frames_flush(&codec->frames);
}
