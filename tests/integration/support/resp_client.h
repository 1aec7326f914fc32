/* Conversations through hiredis:
 *
 *     expect(client, "SET greeting hello", "+OK");
 *     expect(client, "MGET greeting nothing", "[hello, (nil)]");
 *     assert_reply(ask(client, "APPEND greeting %b", bytes, size), ":8");
 *
 * A status, an error and an integer are written as on the wire; a bulk string has no prefix.
 * Commands are hiredis formats: spaces separate arguments, and %s and %b are never split.
 */
#pragma once

#include <hiredis/hiredis.h>

#include "tests/integration/support/server_process.h"

struct client {
    redisContext *context;
    redisReply *reply; /* the latest, which stays valid until the next is read */
    struct client *next;
};

struct client *client_connect(const struct server *server);
void client_close(struct client *client);
void client_close_all(void);

const redisReply *ask(struct client *client, const char *format, ...);
long long ask_integer(struct client *client, const char *format, ...);

/* Pipelining: commands are held back until a reply is wanted, or until client_flush(). */
void enqueue(struct client *client, const char *format, ...);
void client_flush(struct client *client);
const redisReply *next_reply(struct client *client);

/* Sets the keys PREFIX`first` to PREFIX`first + count - 1` to values of `value_size` bytes: noise,
 * or the letter v if they are short. */
void fill_keys(struct client *client, const char *prefix, int first, int count, size_t value_size);

/* A field of INFO. The text is valid until the client's next reply. */
const char *info_text(struct client *client, const char *field);
long long info_number(struct client *client, const char *field);
double info_fraction(struct client *client, const char *field);

#define expect(client, command, expected) assert_reply(ask(client, command), expected)
#define assert_reply(reply, expected) assert_reply_at(__FILE__, __LINE__, reply, expected)
#define assert_bulk(reply, bytes, size) assert_bulk_at(__FILE__, __LINE__, reply, bytes, size)

/* The reply is an error, and `part` is somewhere in its text. */
#define assert_error(reply, part) assert_error_at(__FILE__, __LINE__, reply, part)

void assert_reply_at(const char *file, int line, const redisReply *reply, const char *expected);
void assert_bulk_at(const char *file, int line, const redisReply *reply, const void *bytes,
                    size_t size);
void assert_error_at(const char *file, int line, const redisReply *reply, const char *part);
