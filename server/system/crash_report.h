/* Logging a backtrace when the process crashes. The signal then takes its usual course, so the exit
 * status and any core dump are as they would have been. */
#pragma once

#include <stddef.h>

/* A handler needs a stack of its own, in case the crash is a stack overflow. */
struct crash_stack {
    char bytes[(size_t)32 << 10];
};

/* Call it first, on the main thread. It does nothing under a sanitizer, which has its own report.
 */
void crash_report_install(void);
/* For each further thread. The stack must outlast the thread, and is untouched until a crash. */
void crash_report_attach(struct crash_stack *stack);
