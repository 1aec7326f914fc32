/* Progress on standard error: one line that is redrawn on a terminal, or else a line now and then.
 * A short run prints nothing. */
#pragma once

/* How many requests are worth a look at the clock. */
#define PROGRESS_STEP 16384

__attribute__((format(printf, 1, 2))) void progress(const char *format, ...);
/* Wipes the line, before anything else is printed. */
void progress_end(void);
