#include "tests/integration/soak/actor.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { PLAYING, INTERRUPTED };

static const char *const allowed_errors[] = {
    "OOM ",
    "exceeds maximum allowed size",
    "too large for maxmemory-clients",
    "EXECABORT Transaction discarded because of previous errors",
    "script stopped: it needs more than",
    "there is no memory for the state of that policy",
    "SERVER_ERROR object too large",
    "SERVER_ERROR out of memory",
};

void actor_fail(struct actor *actor, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vsnprintf(actor->fault, sizeof(actor->fault), format, args);
    va_end(args);
    actor->stage->is_over = true;
    longjmp(actor->scene, INTERRUPTED);
}

void actor_disconnect(struct actor *actor)
{
    if (actor->input)
        fclose(actor->input);
    redisFree(actor->context);
    actor->input = NULL;
    actor->context = NULL;
}

void actor_lose_connection(struct actor *actor, int error)
{
    if (error && error != ECONNRESET && error != EPIPE)
        actor_fail(actor, "the server is stuck: %s", strerror(error));
    actor->hang_ups++;
    actor_disconnect(actor);
    longjmp(actor->scene, INTERRUPTED);
}

static void dial(struct actor *actor)
{
    const struct stage *stage = actor->stage;
    struct timeval patience = {.tv_sec = SEND_TIMEOUT_SECONDS};
    int port = actor->role->speaks_memcached ? stage->memcached_port : stage->port;

    actor->context = redisConnectWithTimeout("127.0.0.1", port, patience);
    if (actor->context->err || redisSetTimeout(actor->context, patience) != REDIS_OK)
        actor_fail(actor, "cannot connect: %s", actor->context->errstr);
    if (actor->role->speaks_memcached)
        actor->input = fdopen(dup(actor->context->fd), "r");
    actor->connections++;
    memset(actor->own_stamps, 0, sizeof(actor->own_stamps));
}

static void play_scene(struct actor *actor)
{
    if (setjmp(actor->scene) != PLAYING)
        return;
    if (!actor->context)
        dial(actor);
    actor->scenes++;
    actor->role->play(actor);
}

static void *act(void *argument)
{
    struct actor *actor = argument;

    actor->value = malloc(MAX_VALUE + 1);
    while (!actor->stage->is_over)
        play_scene(actor);
    actor_disconnect(actor);
    freeReplyObject(actor->reply);
    free(actor->value);
    return NULL;
}

void actor_start(struct actor *actor)
{
    assert_int_equal(pthread_create(&actor->thread, NULL, act, actor), 0);
}

void actor_join(struct actor *actor)
{
    assert_int_equal(pthread_join(actor->thread, NULL), 0);
}

size_t roll(struct actor *actor, size_t bound)
{
    return random_below(&actor->random, bound);
}

uint32_t new_stamp(struct actor *actor)
{
    return 1 + (uint32_t)roll(actor, UINT32_MAX);
}

const char *new_value(struct actor *actor, const char *name, uint32_t stamp, size_t size)
{
    value_write(actor->value, name, stamp, size);
    return actor->value;
}

void say(struct actor *actor, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    int result = redisvAppendCommand(actor->context, format, args);
    va_end(args);
    if (result != REDIS_OK)
        actor_fail(actor, "cannot format %s", format);
}

static void check_transfer(struct actor *actor, int result)
{
    if (result == REDIS_OK)
        return;
    if (actor->context->err != REDIS_ERR_IO && actor->context->err != REDIS_ERR_EOF)
        actor_fail(actor, "a broken reply: %s", actor->context->errstr);
    actor_lose_connection(actor, actor->context->err == REDIS_ERR_IO ? errno : 0);
}

void say_now(struct actor *actor)
{
    for (int done = 0; !done;)
        check_transfer(actor, redisBufferWrite(actor->context, &done));
}

void say_raw(struct actor *actor, const char *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(actor->context->fd, bytes + done, size - done, MSG_NOSIGNAL);

        if (sent < 0)
            actor_lose_connection(actor, errno);
        done += sent;
    }
}

void count_refusal(struct actor *actor, const char *error)
{
    for (size_t i = 0; i < COUNT_OF(allowed_errors); i++) {
        if (strstr(error, allowed_errors[i])) {
            actor->refusals++;
            return;
        }
    }
    actor_fail(actor, "an unexpected reply: %.200s", error);
}

const redisReply *unless_refused(struct actor *actor, const redisReply *reply)
{
    if (!reply || reply->type != REDIS_REPLY_ERROR)
        return reply;
    count_refusal(actor, reply->str);
    return NULL;
}

const redisReply *hear(struct actor *actor)
{
    void *reply = NULL;

    check_transfer(actor, redisGetReply(actor->context, &reply));
    freeReplyObject(actor->reply);
    actor->reply = reply;
    return unless_refused(actor, reply);
}

uint32_t check_bytes(struct actor *actor, const char *name, struct bytes value)
{
    uint32_t stamp = value_stamp(name, value);

    if (!stamp)
        actor_fail(actor, "%s has a wrong value of %zu bytes: %.*s", name, value.size,
                   value.size < 80 ? (int)value.size : 80, value.data);
    actor->checks++;
    return stamp;
}

uint32_t check_value(struct actor *actor, const char *name, const redisReply *reply)
{
    if (!unless_refused(actor, reply))
        return 0;
    if (reply->type == REDIS_REPLY_NIL) {
        actor->misses++;
        return 0;
    }
    if (reply->type != REDIS_REPLY_STRING)
        actor_fail(actor, "%s was answered with type %d", name, reply->type);
    return check_bytes(actor, name, (struct bytes){reply->str, reply->len});
}

size_t length_of(struct actor *actor, const redisReply *array)
{
    if (!unless_refused(actor, array))
        return 0;
    if (array->type != REDIS_REPLY_ARRAY)
        actor_fail(actor, "expected an array, got type %d", array->type);
    return array->elements;
}
