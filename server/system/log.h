/* The log, and error messages for the operator. Any thread may call these functions.
 *
 * The log has one line for each event, on standard error. If that is the systemd journal, a line
 * starts with its priority; otherwise with the time and its level. */
#pragma once

#include "protocol/output.h"

enum log_level { LOG_DEBUG, LOG_VERBOSE, LOG_NOTICE, LOG_WARNING, LOG_ERROR };

/* Lines below this level are dropped. */
void log_set_level(enum log_level min);

/* Control characters are escaped, so text from a client cannot forge a log line. */
PRINTF_LIKE(2, 3) void log_line(enum log_level level, const char *format, ...);

/* Why something failed, in words for the operator. */
struct error_text {
    char text[512];
};

/* Formats the message into `err` and returns false, for `return fail(err, ...)`. The arguments may
 * include `err->text`, to add context to an earlier error. */
PRINTF_LIKE(2, 3) bool fail(struct error_text *err, const char *format, ...);
