/* The log: one line for each event, on standard error. If that is the journal, a line starts with
 * its priority; otherwise with the time and its level. */
#pragma once

#include "protocol/output.h"

enum log_level { LOG_DEBUG, LOG_VERBOSE, LOG_NOTICE, LOG_WARNING, LOG_ERROR };

/* Lines below this level are dropped. */
void log_set_level(enum log_level min);

/* Control characters are escaped, so a client's words cannot forge a line. */
PRINTF_LIKE(2, 3) void log_line(enum log_level level, const char *format, ...);

/* Why something failed, in words for the operator. */

struct error_text {
    char text[512];
};

/* Returns false, for `return fail(cause, ...)`. The arguments may include the old text. */
PRINTF_LIKE(2, 3) bool fail(struct error_text *err, const char *format, ...);
