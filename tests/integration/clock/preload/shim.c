/* An LD_PRELOAD library that shifts the wall clock. The offset in seconds is the size of the file
 * named by PLRUD_CLOCK_FILE, minus CLOCK_FILE_ZERO. Other clocks are unchanged. */
#include "tests/integration/clock/preload/shim.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int clock_gettime(clockid_t id, struct timespec *now)
{
    const char *path = id == CLOCK_REALTIME ? getenv("PLRUD_CLOCK_FILE") : NULL;
    int result = (int)syscall(SYS_clock_gettime, id, now);
    struct stat file;

    if (path && stat(path, &file) == 0)
        now->tv_sec += file.st_size - CLOCK_FILE_ZERO;
    return result;
}
