#include "server/base/cause.h"

#include <stdio.h>

bool fail(struct cause *cause, const char *format, ...)
{
    struct cause fresh;
    va_list args;

    va_start(args, format);
    vsnprintf(fresh.text, sizeof fresh.text, format, args);
    va_end(args);
    *cause = fresh;
    return false;
}
