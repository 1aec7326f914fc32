#include "server/system/log.h"

#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define MAX_PREFIX 64
#define MAX_MESSAGE 2048

static const struct {
    const char *name;
    int priority; /* syslog's */
} levels[] = {
    [LOG_DEBUG] = {"debug", 7},     [LOG_VERBOSE] = {"verbose", 6}, [LOG_NOTICE] = {"notice", 5},
    [LOG_WARNING] = {"warning", 4}, [LOG_ERROR] = {"error", 3},
};

/* Global, like the standard error stream that it filters. */
static _Atomic enum log_level min_level = LOG_NOTICE;

void log_set_level(enum log_level min)
{
    atomic_store(&min_level, min);
}

/* JOURNAL_STREAM is inherited even if standard error was redirected, so its device and inode are
 * compared with those of standard error. */
static bool is_journal(void)
{
    const char *journal = getenv("JOURNAL_STREAM");
    struct stat status;
    char own[48];

    if (!journal || fstat(STDERR_FILENO, &status) != 0)
        return false;
    snprintf(own, sizeof own, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(journal, own) == 0;
}

static size_t write_prefix(char line[static MAX_PREFIX], enum log_level level)
{
    struct timespec now;
    struct tm date;

    if (is_journal())
        return (size_t)snprintf(line, MAX_PREFIX, "<%d>", levels[level].priority);
    clock_gettime(CLOCK_REALTIME, &now);

    size_t len = strftime(line, MAX_PREFIX, "%FT%T", gmtime_r(&now.tv_sec, &date));

    return len + (size_t)snprintf(line + len, MAX_PREFIX - len,
                                  ".%03ldZ %s: ", now.tv_nsec / 1000000, levels[level].name);
}

void log_line(enum log_level level, const char *format, ...)
{
    char message[MAX_MESSAGE], line[MAX_PREFIX + 4 * MAX_MESSAGE];
    va_list args;

    if (level < atomic_load(&min_level))
        return;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);

    size_t len = write_prefix(line, level);

    for (const unsigned char *c = (const unsigned char *)message; *c; c++) {
        if (*c < ' ' || *c == 0x7f)
            len += (size_t)snprintf(line + len, sizeof line - len, "\\x%02x", *c);
        else
            line[len++] = (char)*c;
    }
    line[len++] = '\n';

    /* A single write() keeps threads' lines from interleaving. A failure cannot be reported. */
    (void)!write(STDERR_FILENO, line, len);
}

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
