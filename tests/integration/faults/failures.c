#include "tests/integration/faults/failures.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/integration/support/daemon.h"

static struct trap *trap;
static long refused_when_armed, fired;

static void open_trap(void)
{
    int fd = memfd_create("trap", MFD_CLOEXEC);
    char path[64];

    assert_return_code(ftruncate(fd, sizeof(*trap)), 0);
    trap = mmap(NULL, sizeof(*trap), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    assert_ptr_not_equal(trap, MAP_FAILED);
    snprintf(path, sizeof(path), "/proc/%d/fd/%d", getpid(), fd);
    setenv(TRAP_VARIABLE, path, true);
    setenv("PLRUD", environment("FAULTY_PLRUD", "build/asan/plrud-faulty"), true);
}

/* With one worker, the Nth allocation is the same one in every run. */
struct subject subject_start(const char *flags)
{
    struct subject subject = {.memcached.port = server_spare_port(),
                              .http.port = server_spare_port()};

    if (!trap)
        open_trap();
    trap->countdown = 0;
    subject.server = server_start("--threads 1 --shards 1 --maxmemory " DEFAULT_MEMORY
                                  " --huge-pages no --slowlog-log-slower-than -1"
                                  " --memcached-port %d --metrics-port %d %s",
                                  subject.memcached.port, subject.http.port, flags);
    subject.inspector = client_connect(subject.server);
    subject.memcached_inspector = wire_connect(&subject.memcached);
    wire_say(subject.memcached_inspector, "mn\r\n");
    wire_expect(subject.memcached_inspector, "MN\r\n");
    return subject;
}

bool subject_has_complained(struct subject *subject)
{
    const char *news = server_log(subject->server) + subject->log_seen;

    subject->log_seen += strlen(news);
    return strstr(news, "maxmemory has no room") || strstr(news, strerror(ENOMEM));
}

long subject_reset(struct subject *subject)
{
    static const char *const commands[] = {
        "FLUSHALL",
        "SCRIPT FLUSH",
        "CONFIG SET maxmemory-policy plrum maxmemory " DEFAULT_MEMORY,
        "SLOWLOG RESET",
    };

    for (size_t i = 0; i < COUNT_OF(commands); i++)
        enqueue(subject->inspector, commands[i]);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        assert_reply(next_reply(subject->inspector), "+OK");
    assert_contains(ask(subject->inspector, "INFO memory")->str, "\nmem_clients_normal:0\r");
    assert_int_equal(trap->entry_bytes, 0);
    return trap->blocks;
}

bool failure_next(struct failure *failure)
{
    if (!failure->nth || failure->has_fired)
        failure->nth++;
    else if (!failure->persists)
        *failure = (struct failure){.nth = 1, .persists = true};
    else
        return false;
    return true;
}

static long all_refused(void)
{
    return trap->refused[PAGE] + trap->refused[BLOCK] + trap->refused[MAPPING];
}

void failure_arm(const struct failure *failure)
{
    refused_when_armed = all_refused();
    trap->persists = failure->persists;
    trap->countdown = failure->nth;
}

void failure_disarm(struct failure *failure)
{
    trap->countdown = 0;
    failure->has_fired = all_refused() > refused_when_armed;
    fired += failure->has_fired;
}

long allocations_refused(enum allocation kind)
{
    return trap->refused[kind];
}

long failures_fired(void)
{
    return fired;
}
