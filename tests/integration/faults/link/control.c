/* Maps the memory through which the test controls the server. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "server/snapshot/snapshot.h"
#include "store/util/invariant.h"
#include "tests/integration/faults/link/wrap.h"

void *unfailing_mmap(void *at, size_t bytes, int access, int flags, int fd,
                     off_t offset) __asm__("__real_mmap");

struct fault_control *control;

__attribute__((constructor)) static void open_control(void)
{
    const char *path = getenv(FAULT_CONTROL_VARIABLE);

    INVARIANT(path);

    int fd = open(path, O_RDWR | O_CLOEXEC);

    control = unfailing_mmap(NULL, sizeof *control, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    INVARIANT(control != MAP_FAILED);
    close(fd);
}

/* The load is over before a client is served, so the test cannot start the countdown itself. */
WRAP(bool, snapshot_load, struct snapshot *snapshot, struct error_text *err)
{
    control->countdown = atomic_exchange(&control->load_countdown, 0);

    bool is_loaded = real_snapshot_load(snapshot, err);

    control->countdown = 0;
    return is_loaded;
}
