/* Progress on standard error: one line that is redrawn on a terminal, or else a new line every few
 * seconds. A short run prints nothing. */
#pragma once

#include "protocol/output.h"

/* Requests between calls to progress(), which reads the clock. */
#define PROGRESS_STEP 16384

PRINTF_LIKE(1, 2) void progress(const char *format, ...);
/* Erases the progress line. Call it before printing anything else. */
void progress_end(void);
