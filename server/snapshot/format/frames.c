#include "server/snapshot/format/frames.h"

#define XXH_INLINE_ALL
#include <endian.h>
#include <xxhash.h>

#include "store/util/macros.h"

#define MORE_DIGITS 0x80 /* numbers are LEB128: seven bits to a byte, the lowest first */

void frames_init(struct frames *frames, transfer_fn *transfer, void *context)
{
    memset(frames, 0, offsetof(struct frames, buffer));
    frames->transfer = transfer;
    frames->context = context;
}

bool frames_fail(struct frames *frames, const char *why)
{
    if (!frames->failed)
        fail(&frames->err, "%s", why);
    frames->failed = true;
    return false;
}

static bool transfer(struct frames *frames, void *bytes, size_t len)
{
    if (!frames->failed)
        frames->failed = !frames->transfer(frames->context, bytes, len, &frames->err);
    return !frames->failed;
}

static char *payload(struct frames *frames)
{
    return frames->buffer + FRAME_HEAD;
}

/* Hashes the payload, seeded with the previous checksum. Returns the result in little-endian
 * order. */
static uint64_t chain_checksum(struct frames *frames, size_t len)
{
    frames->checksum = XXH3_64bits_withSeed(payload(frames), len, frames->checksum);
    return htole64(frames->checksum);
}

bool frames_flush(struct frames *frames)
{
    size_t len = frames->at;
    uint32_t head = htole32((uint32_t)len);
    uint64_t tail = chain_checksum(frames, len);

    memcpy(frames->buffer, &head, FRAME_HEAD);
    memcpy(payload(frames) + len, &tail, FRAME_TAIL);
    frames->at = 0;
    return transfer(frames, frames->buffer, FRAME_HEAD + len + FRAME_TAIL);
}

char *frames_reserve(struct frames *frames, size_t *len)
{
    if (frames->at == FRAME_BYTES)
        frames_flush(frames);

    char *to = payload(frames) + frames->at;

    *len = MIN(*len, FRAME_BYTES - frames->at);
    frames->at += *len;
    return to;
}

void frames_put(struct frames *frames, const void *bytes, size_t len)
{
    for (size_t done = 0; done < len;) {
        size_t part = len - done;
        char *to = frames_reserve(frames, &part);

        memcpy(to, (const char *)bytes + done, part);
        done += part;
    }
}

void frames_put_number(struct frames *frames, uint64_t number)
{
    do {
        uint8_t digit = number % MORE_DIGITS;

        number /= MORE_DIGITS;
        digit |= number ? MORE_DIGITS : 0;
        frames_put(frames, &digit, 1);
    } while (number);
}

static bool read_frame(struct frames *frames)
{
    uint32_t head;

    if (!transfer(frames, &head, FRAME_HEAD))
        return false;

    size_t len = le32toh(head);

    if (len == 0 || len > FRAME_BYTES)
        return frames_fail(frames, "it is damaged (a frame has an impossible length)");
    if (!transfer(frames, payload(frames), len + FRAME_TAIL))
        return false;

    uint64_t tail = chain_checksum(frames, len);

    if (memcmp(payload(frames) + len, &tail, FRAME_TAIL) != 0)
        return frames_fail(frames, "it is damaged (a checksum is wrong)");
    frames->at = 0;
    frames->len = len;
    return true;
}

struct slice frames_next_bytes(struct frames *frames, size_t max)
{
    if (!max || frames->failed || (frames->at == frames->len && !read_frame(frames)))
        return slice_of("");

    struct slice part = {payload(frames) + frames->at, MIN(max, frames->len - frames->at)};

    frames->at += part.len;
    return part;
}

bool frames_get(struct frames *frames, void *to, size_t len)
{
    for (size_t done = 0; done < len && !frames->failed;) {
        struct slice part = frames_next_bytes(frames, len - done);

        if (to)
            memcpy((char *)to + done, part.data, part.len);
        done += part.len;
    }
    return !frames->failed;
}

uint64_t frames_get_number(struct frames *frames, uint64_t max)
{
    uint64_t number = 0;
    uint8_t digit = 0;

    for (unsigned shift = 0; shift < 64 && frames_get(frames, &digit, 1); shift += 7) {
        uint64_t bits = digit % MORE_DIGITS;

        if (bits > (max - number) >> shift)
            break;
        number += bits << shift;
        if (!(digit & MORE_DIGITS))
            return number;
    }
    frames_fail(frames, "it is damaged (a number is out of range)");
    return 0;
}
