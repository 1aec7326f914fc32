/* Child processes that cannot outlive the test program. */
#pragma once

#include <sys/types.h>

#include "tests/integration/support/check.h"

struct process {
    pid_t pid;     /* 0 once the child has been reaped */
    int status;    /* once reaped: the exit status, or 128 plus the signal number */
    int output_fd; /* a memfd that collects stdout and stderr */
    char *output;
};

/* Runs a shell command. With `exec` in front, the pid is that of the program itself. */
void process_start(struct process *process, const char *command);

bool process_has_exited(struct process *process);

/* Waits for the child to exit, and returns its status. */
int process_wait(struct process *process);

/* What the child has printed so far. Valid until the next call. */
const char *process_output(struct process *process);

/* A number from /proc/PID/status. Sizes, such as "VmHWM" and "VmRSS", are given in bytes. */
long long process_status_field(const struct process *process, const char *name);

/* Kills the child, with its own children, if it still runs. */
void process_release(struct process *process);

struct outcome {
    int status;
    const char *output; /* valid until the next call of run_shell() */
};

/* Runs a shell command to its end. */
struct outcome run_shell(const char *format, ...) PRINTF_LIKE(1, 2);
