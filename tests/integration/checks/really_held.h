/* The memory that the kernel gets back when the server is killed. VmRSS can be far lower, since it
 * leaves out the unmapped parts of huge pages. */
#pragma once

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "tests/integration/support/harness.h"

/* The kernel's counts are for the whole machine, and lag by a few pages on each CPU. */
enum { COUNTING_ERROR = 4 * MIB };

static inline long long anonymous_memory(void)
{
    char *text = read_whole_file("/proc/meminfo");
    long long kib = atoll(strstr(text, "Active(anon):") + strlen("Active(anon):")) +
                    atoll(strstr(text, "Inactive(anon):") + strlen("Inactive(anon):"));

    free(text);
    return kib * KIB;
}

static inline long long kill_and_measure(struct server *server)
{
    long long before = anonymous_memory();

    kill(server->process.pid, SIGKILL);
    waitid(P_PID, server->process.pid, &(siginfo_t){0}, WEXITED | WNOWAIT);

    long long held = before - anonymous_memory();

    server_forget(server);
    return held;
}
