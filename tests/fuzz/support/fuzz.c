#include "tests/fuzz/support/fuzz.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz((struct slice){(const char *)data, size});
    return 0;
}

struct slice stretch(struct slice input)
{
    static char bytes[MAX_STRETCHED];
    size_t len = 0;

    for (const char *at = input.data, *end = at + input.len; at < end; at++) {
        size_t times = 1;

        if (end - at >= 3 && at[0] == '~' && at[1] >= 'a' && at[1] <= 'q') {
            times <<= at[1] - 'a';
            at += 2;
        }
        times = MIN(times, sizeof bytes - len);
        memset(bytes + len, *at, times);
        len += times;
    }
    return (struct slice){bytes, len};
}

struct slice take_until(struct slice *input, char separator)
{
    const char *end = memchr(input->data, separator, input->len);
    struct slice taken = {input->data, end ? (size_t)(end - input->data) : input->len};

    *input = slice_from(*input, taken.len + (end != NULL));
    return taken;
}

struct slice exact_copy(struct slice bytes)
{
    char *copy = malloc(bytes.len); /* NOLINT(clang-analyzer-optin.portability.UnixAPI) */

    INVARIANT(copy);
    return (struct slice){memcpy(copy, bytes.data, bytes.len), bytes.len};
}

bool grow_output(struct output *out, size_t more)
{
    out->capacity = 2 * (out->len + more);
    out->data = realloc(out->data, out->capacity); /* NOLINT(bugprone-suspicious-realloc-usage) */
    INVARIANT(out->data);
    return true;
}
