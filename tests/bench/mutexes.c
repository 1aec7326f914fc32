/* A library to preload into a server, which counts how often each thread takes each mutex.
 *
 * The counts are in the file that BENCH_MUTEXES names, where suite/locks.py reads them while the
 * server runs. Each thread has a hash table of its own there, so counting adds no contention. */
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define TABLE_SLOTS 4093 /* a prime, since the addresses are evenly spaced */
#define MAX_THREADS 32
#define EXPORTED __attribute__((visibility("default")))

struct slot {
    uint64_t mutex, count;
};

typedef int lock_fn(pthread_mutex_t *mutex);

static _Thread_local struct slot *table;
static _Thread_local lock_fn *next_lock, *next_trylock;

static void open_table(void)
{
    static _Atomic size_t threads;
    size_t number = threads++, bytes = sizeof(struct slot[MAX_THREADS][TABLE_SLOTS]);
    const char *path = getenv("BENCH_MUTEXES");
    int fd = path ? open(path, O_RDWR) : -1;

    if (number >= MAX_THREADS || fd < 0 || ftruncate(fd, (off_t)bytes) != 0)
        abort();

    struct slot *tables = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (tables == MAP_FAILED)
        abort();
    close(fd);
    table = tables + number * TABLE_SLOTS;
    *(void **)&next_lock = dlsym(RTLD_NEXT, "pthread_mutex_lock");
    *(void **)&next_trylock = dlsym(RTLD_NEXT, "pthread_mutex_trylock");
}

static void count(const pthread_mutex_t *mutex)
{
    uintptr_t address = (uintptr_t)mutex;

    if (!table)
        open_table();
    for (size_t probe = 0; probe < TABLE_SLOTS; probe++) {
        struct slot *slot = &table[(address + probe) % TABLE_SLOTS];

        if (!slot->mutex || slot->mutex == address) {
            *slot = (struct slot){address, slot->count + 1};
            return;
        }
    }
    abort();
}

EXPORTED int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    count(mutex);
    return next_lock(mutex);
}

EXPORTED int pthread_mutex_trylock(pthread_mutex_t *mutex)
{
    count(mutex);
    return next_trylock(mutex);
}
