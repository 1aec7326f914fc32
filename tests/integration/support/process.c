#include "tests/integration/support/process.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static _Noreturn void exec_child(const char *command, int output_fd, pid_t parent)
{
    /* The parent may have died before the request took effect. */
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
        _exit(127);
    setpgid(0, 0);
    signal(SIGPIPE, SIG_DFL);
    dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
    dup2(output_fd, STDOUT_FILENO);
    dup2(output_fd, STDERR_FILENO);
    closefrom(STDERR_FILENO + 1);
    execl("/bin/sh", "sh", "-c", command, (char *)NULL);
    _exit(127);
}

void process_start(struct process *process, const char *command)
{
    pid_t parent = getpid();

    *process = (struct process){.output_fd = memfd_create("output", MFD_CLOEXEC)};
    assert_return_code(fcntl(process->output_fd, F_SETFL, O_APPEND), 0);
    pid_t pid = fork();
    assert_return_code(pid, 0);
    if (pid == 0)
        exec_child(command, process->output_fd, parent);
    setpgid(pid, pid); /* the child does the same, since either may run first */
    process->pid = pid;
}

bool process_has_exited(struct process *process)
{
    int status;

    if (process->pid && waitpid(process->pid, &status, WNOHANG) == process->pid) {
        process->pid = 0;
        process->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    }
    return process->pid == 0;
}

int process_wait(struct process *process)
{
    wait_until(process_has_exited(process));
    return process->status;
}

const char *process_output(struct process *process)
{
    char path[64];

    snprintf(path, sizeof(path), "/proc/self/fd/%d", process->output_fd);
    free(process->output);
    process->output = read_whole_file(path);
    return process->output;
}

long long process_status_field(const struct process *process, const char *name)
{
    char path[64], label[64], *unit;

    snprintf(path, sizeof(path), "/proc/%d/status", process->pid);
    snprintf(label, sizeof(label), "\n%s:", name);
    char *status = read_whole_file(path);
    assert_contains(status, label);
    long long value = strtoll(strstr(status, label) + strlen(label), &unit, 10);
    if (strncmp(unit, " kB", 3) == 0)
        value *= KIB;
    free(status);
    return value;
}

void process_release(struct process *process)
{
    if (process->pid) {
        kill(-process->pid, SIGKILL);
        waitpid(process->pid, NULL, 0);
    }
    if (process->output_fd > 0)
        close(process->output_fd);
    free(process->output);
    *process = (struct process){0};
}

struct outcome run_shell(const char *format, ...)
{
    static struct process shell;
    char command[4 * KIB];
    va_list args;

    va_start(args, format);
    assert_in_range(vsnprintf(command, sizeof(command), format, args), 1, sizeof(command) - 1);
    va_end(args);

    process_release(&shell);
    process_start(&shell, command);
    int status = process_wait(&shell);
    return (struct outcome){.status = status, .output = process_output(&shell)};
}
