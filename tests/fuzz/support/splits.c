#include "tests/fuzz/support/splits.h"

#include <sanitizer/asan_interface.h>
#include <stdlib.h>

#define MAX_PIECES 128
#define MAX_REQUESTS 64 /* a stretched newline may be thousands */
#define AS_ASKED 0      /* as a step: feed exactly the bytes that the parser asks for */

void note_bytes(struct output *notes, struct slice bytes)
{
    output_append(notes, &bytes.len, sizeof bytes.len);
    if (bytes.len)
        output_append(notes, bytes.data, bytes.len);
}

/* Input that has not been fed yet is poisoned, so that ASan catches a read ahead. */
static struct output feed(const struct stream_parser *parser, struct slice stream, bool needs_auth,
                          size_t step)
{
    struct slice copy = exact_copy(stream);
    struct output notes = {.grow = grow_output};
    size_t min_step = MAX(step, 1 + stream.len / MAX_PIECES / 8);

    grow_output(&notes, KIB);
    parser->reset();
    ASAN_POISON_MEMORY_REGION(copy.data, copy.len);
    for (size_t done = 0, fed = 0, requests = 0; requests < MAX_REQUESTS;) {
        struct slice pending = {copy.data + done, fed - done};
        size_t noted = notes.len;
        size_t length = pending.len ? parser->parse(pending, needs_auth, &notes) : 1;

        if (length <= pending.len) {
            done += length;
            requests += notes.len > noted;
            continue;
        }
        if (length == HANG_UP || fed == copy.len || (step == AS_ASKED && done + length > copy.len))
            break;
        fed = MIN(MAX(fed + min_step, step == AS_ASKED ? done + length : 0), copy.len);
        ASAN_UNPOISON_MEMORY_REGION(copy.data, fed);
    }
    free((void *)copy.data);
    return notes;
}

static void compare(const struct stream_parser *parser, struct slice stream, bool needs_auth)
{
    const size_t steps[] = {AS_ASKED, 1 + stream.len / MAX_PIECES, 2 + stream.len / 3};
    struct output whole = feed(parser, stream, needs_auth, stream.len);

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        struct output split = feed(parser, stream, needs_auth, steps[i]);

        INVARIANT(split.len == whole.len && memcmp(split.data, whole.data, whole.len) == 0);
        free(split.data);
    }
    free(whole.data);
}

void check_splits(const struct stream_parser *parser, struct slice stream)
{
    compare(parser, stream, false);
    compare(parser, stream, true);
}
