/* An actor is a thread that plays one scene over and over, on a connection of its own. A refusal or
 * a disconnection that the manual allows is counted. Anything else ends the soak. */
#pragma once

#include <hiredis/hiredis.h>
#include <pthread.h>
#include <stdatomic.h>

#include "tests/integration/soak/value.h"
#include "tests/integration/support/random.h"

enum { NAME_SIZE = 48, OWN_KEYS = 32 };

struct stage {
    int port, memcached_port;
    atomic_bool is_over;
};

struct actor;

struct role {
    const char *name;
    void (*play)(struct actor *actor);
    long min_checks; /* fewer, and the soak has shown nothing */
    bool speaks_memcached;
    bool is_rude; /* it may be refused or disconnected any number of times */
};

struct actor {
    const struct role *role;
    struct stage *stage;
    pthread_t thread;
    struct random random;

    redisContext *context;
    redisReply *reply;
    FILE *input; /* for memcached's replies */
    char *value;
    jmp_buf scene;

    long connections, scenes, refusals, hang_ups, misses;
    atomic_long checks;
    uint32_t own_stamps[OWN_KEYS]; /* of the keys that only this connection writes */
    char fault[2 * KIB];
};

void actor_start(struct actor *actor);
void actor_join(struct actor *actor);

_Noreturn void actor_fail(struct actor *actor, const char *format, ...) PRINTF_LIKE(2, 3);
/* Ends the scene after a read or write that failed with `error`, or met the end of input with 0. */
_Noreturn void actor_lose_connection(struct actor *actor, int error);
void actor_disconnect(struct actor *actor);

size_t roll(struct actor *actor, size_t bound);
uint32_t new_stamp(struct actor *actor);
/* Valid until the next call. */
const char *new_value(struct actor *actor, const char *name, uint32_t stamp, size_t size);

void say(struct actor *actor, const char *format, ...);
void say_now(struct actor *actor);
void say_raw(struct actor *actor, const char *bytes, size_t size);

/* These return NULL for a refusal. A reply is valid until the next. */
const redisReply *hear(struct actor *actor);
const redisReply *unless_refused(struct actor *actor, const redisReply *reply);
#define call(actor, ...) (say(actor, __VA_ARGS__), hear(actor))

void count_refusal(struct actor *actor, const char *error);

/* These return the value's stamp, or 0 for a miss or a refusal. */
uint32_t check_bytes(struct actor *actor, const char *name, struct bytes value);
uint32_t check_value(struct actor *actor, const char *name, const redisReply *reply);

/* The number of elements, and 0 for a refusal. */
size_t length_of(struct actor *actor, const redisReply *array);
