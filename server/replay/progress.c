#include "server/replay/progress.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define SECONDS_BETWEEN_LINES 5
#define WIPE_LINE "\r\033[K"

/* Global, like the standard error stream that they describe. */
static time_t last_shown;
static bool line_is_open;

void progress(const char *format, ...)
{
    bool terminal = isatty(STDERR_FILENO);
    time_t now = time(NULL);
    va_list arguments;

    if (!last_shown)
        last_shown = now;
    if (now - last_shown < (terminal ? 1 : SECONDS_BETWEEN_LINES))
        return;
    progress_end();
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    if (!terminal)
        fputc('\n', stderr);
    last_shown = now;
    line_is_open = terminal;
}

void progress_end(void)
{
    if (line_is_open)
        fputs(WIPE_LINE, stderr);
    line_is_open = false;
}
