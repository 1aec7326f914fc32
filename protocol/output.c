#include "protocol/output.h"

#include <stdio.h>

static bool refuse(struct output *out, size_t more)
{
    (void)out, (void)more;
    return false;
}

struct output output_fixed(char *data, size_t capacity)
{
    return (struct output){.data = data, .capacity = capacity, .grow = refuse};
}

void output_insert(struct output *out, size_t mark, const void *bytes, size_t len)
{
    if (!output_reserve(out, len))
        return;
    memmove(out->data + mark + len, out->data + mark, out->len - mark);
    memcpy(out->data + mark, bytes, len);
    out->len += len;
}

void output_vprintf(struct output *out, const char *format, va_list args)
{
    va_list again;

    va_copy(again, args);
    size_t len = (size_t)vsnprintf(NULL, 0, format, args);
    char *to = output_reserve(out, len + 1);

    if (to)
        out->len += (size_t)vsnprintf(to, len + 1, format, again);
    va_end(again);
}

void output_printf(struct output *out, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    output_vprintf(out, format, args);
    va_end(args);
}
