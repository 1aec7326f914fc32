/* The log: one line for each event, on standard error. */
#pragma once

#include "protocol/output.h"

enum log_level { LOG_DEBUG, LOG_VERBOSE, LOG_NOTICE, LOG_WARNING, LOG_ERROR };

/* Control characters are escaped, so a client's words cannot forge a line. */
PRINTF_LIKE(2, 3) void log_line(enum log_level level, const char *format, ...);
