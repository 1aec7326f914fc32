#include "server/core/log.h"

#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define MESSAGE_MAX 1024

static const char *const level_names[] = {"debug", "verbose", "notice", "warning", "error"};

void log_line(enum log_level level, const char *format, ...)
{
    char message[MESSAGE_MAX], line[64 + 4 * MESSAGE_MAX];
    struct timespec now;
    struct tm date;
    va_list args;

    if (level < LOG_NOTICE)
        return;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);

    clock_gettime(CLOCK_REALTIME, &now);
    size_t len = strftime(line, sizeof line, "%FT%T", gmtime_r(&now.tv_sec, &date));

    len += (size_t)snprintf(line + len, sizeof line - len, ".%03ldZ %s: ", now.tv_nsec / 1000000,
                            level_names[level]);
    for (const unsigned char *c = (const unsigned char *)message; *c; c++) {
        if (*c < ' ' || *c == 0x7f)
            len += (size_t)snprintf(line + len, sizeof line - len, "\\x%02x", *c);
        else
            line[len++] = (char)*c;
    }
    line[len++] = '\n';

    /* One write keeps the lines of different threads apart. There is nowhere to report failure. */
    (void)!write(STDERR_FILENO, line, len);
}
