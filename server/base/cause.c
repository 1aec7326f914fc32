#include "server/base/cause.h"

#include <stdio.h>

bool fail(struct error_text *err, const char *format, ...)
{
    struct error_text fresh;
    va_list args;

    va_start(args, format);
    vsnprintf(fresh.text, sizeof fresh.text, format, args);
    va_end(args);
    *err = fresh;
    return false;
}
