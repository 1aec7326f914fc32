#include "tests/integration/support/resp_client.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/random.h"

enum { MIN_NOISE = 64 }; /* no shorter value is compressed */

static struct client *open_clients;

struct client *client_connect(const struct server *server)
{
    redisContext *context = redisConnectFd(server_dial(server));
    struct client *client = malloc(sizeof(*client));

    assert_non_null(context);
    *client = (struct client){.context = context, .next = open_clients};
    open_clients = client;
    return client;
}

void client_close(struct client *client)
{
    struct client **link = &open_clients;

    while (*link != client)
        link = &(*link)->next;
    *link = client->next;
    freeReplyObject(client->reply);
    redisFree(client->context);
    free(client);
}

void client_close_all(void)
{
    while (open_clients)
        client_close(open_clients);
}

const redisReply *next_reply(struct client *client)
{
    void *reply;

    if (redisGetReply(client->context, &reply) != REDIS_OK)
        fail_test("no reply: %s", client->context->errstr);
    freeReplyObject(client->reply);
    client->reply = reply;
    return reply;
}

static void enqueue_list(struct client *client, const char *format, va_list args)
{
    if (redisvAppendCommand(client->context, format, args) != REDIS_OK)
        fail_test("cannot send %s: %s", format, client->context->errstr);
}

void enqueue(struct client *client, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    enqueue_list(client, format, args);
    va_end(args);
}

void client_flush(struct client *client)
{
    for (int is_done = 0; !is_done;)
        assert_int_equal(redisBufferWrite(client->context, &is_done), REDIS_OK);
}

const redisReply *ask(struct client *client, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    enqueue_list(client, format, args);
    va_end(args);
    return next_reply(client);
}

static void render(FILE *out, const redisReply *reply)
{
    switch (reply->type) {
    case REDIS_REPLY_NIL:
        fputs("(nil)", out);
        break;
    case REDIS_REPLY_INTEGER:
        fprintf(out, ":%lld", reply->integer);
        break;
    case REDIS_REPLY_STATUS:
        fprintf(out, "+%s", reply->str);
        break;
    case REDIS_REPLY_ERROR:
        fprintf(out, "-%s", reply->str);
        break;
    case REDIS_REPLY_ARRAY:
        fputc('[', out);
        for (size_t i = 0; i < reply->elements; i++) {
            fputs(i ? ", " : "", out);
            render(out, reply->element[i]);
        }
        fputc(']', out);
        break;
    default:
        fputs(printable(reply->str, reply->len), out);
    }
}

/* Valid until the next call. */
static const char *rendered(const redisReply *reply)
{
    static char *text;
    size_t size;

    free(text);
    FILE *out = open_memstream(&text, &size);
    render(out, reply);
    fclose(out);
    return text;
}

long long ask_integer(struct client *client, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    enqueue_list(client, format, args);
    va_end(args);

    const redisReply *reply = next_reply(client);
    if (reply->type != REDIS_REPLY_INTEGER)
        fail_test("%s: expected an integer, got %s", format, rendered(reply));
    return reply->integer;
}

void fill_keys(struct client *client, const char *prefix, int first, int count, size_t value_size)
{
    int batch = 1 + (int)(64 * (size_t)KIB / (value_size + 64));
    char *value = memset(malloc(value_size + 1), 'v', value_size);

    if (value_size >= MIN_NOISE)
        random_noise(&(struct random){1}, value, value_size);
    for (int done = 0; done < count; done += batch) {
        if (batch > count - done)
            batch = count - done;
        for (int i = 0; i < batch; i++)
            enqueue(client, "SET %s%d %b", prefix, first + done + i, value, value_size);
        for (int i = 0; i < batch; i++)
            assert_reply(next_reply(client), "+OK");
    }
    free(value);
}

const char *info_text(struct client *client, const char *field)
{
    const redisReply *info = ask(client, "INFO everything");
    char label[128];

    assert_int_equal(info->type, REDIS_REPLY_STRING);
    snprintf(label, sizeof(label), "\n%s:", field);
    assert_contains(info->str, label);
    char *value = strstr(info->str, label) + strlen(label);
    value[strcspn(value, "\r")] = '\0';
    return value;
}

long long info_number(struct client *client, const char *field)
{
    const char *text = info_text(client, field);
    char *end;
    long long number = strtoll(text, &end, 10);

    if (end == text || *end)
        fail_test("INFO has %s:%s, which is not an integer", field, text);
    return number;
}

double info_fraction(struct client *client, const char *field)
{
    return strtod(info_text(client, field), NULL);
}

void assert_reply_at(const char *file, int line, const redisReply *reply, const char *expected)
{
    const char *got = rendered(reply);

    if (strcmp(got, expected) != 0)
        fail_test_at(file, line, "expected %s\n     got %s", expected, got);
}

void assert_bulk_at(const char *file, int line, const redisReply *reply, const void *bytes,
                    size_t size)
{
    if (reply->type != REDIS_REPLY_STRING || reply->len != size ||
        memcmp(reply->str, bytes, size) != 0)
        fail_test_at(file, line, "expected %s\n     got %s", printable(bytes, size),
                     rendered(reply));
}

void assert_error_at(const char *file, int line, const redisReply *reply, const char *part)
{
    if (reply->type != REDIS_REPLY_ERROR || !strstr(reply->str, part))
        fail_test_at(file, line, "expected an error with \"%s\", got %s", part, rendered(reply));
}
