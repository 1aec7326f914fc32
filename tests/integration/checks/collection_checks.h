/* Helpers that fill and read any of the four collection types. */
#pragma once

#include "tests/integration/checks/memory_checks.h"

/* An element starts with its number. A hash's field and a sorted set's score are that number. */
static const struct type {
    const char *name, *add, *count, *scan;
} types[] = {
    {"hash", "HSET", "HLEN", "HSCAN"},
    {"list", "RPUSH", "LLEN", NULL},
    {"set", "SADD", "SCARD", "SSCAN"},
    {"zset", "ZADD", "ZCARD", "ZSCAN"},
};

#define HASH (&types[0])
#define LIST (&types[1])
#define SET (&types[2])
#define ZSET (&types[3])
/* clang-format off */
#define EACH_TYPE const struct type *type = HASH; type <= ZSET; type++
/* clang-format on */

enum { NUMBER_SIZE = 8 };

/* Consecutive elements of one size, which is at least NUMBER_SIZE. */
struct elements {
    int first, count;
    size_t size;
};

static inline void write_element(FILE *out, int number, size_t size)
{
    fprintf(out, "$%zu\r\n%0*d", size, NUMBER_SIZE, number);
    fwrite(filler(), 1, size - NUMBER_SIZE, out);
    fputs("\r\n", out);
}

/* Adds the elements with one command. */
static inline const redisReply *add(struct client *client, const struct type *type, const char *key,
                                    struct elements elements)
{
    bool is_numbered = type == HASH || type == ZSET;
    char *request;
    size_t size;
    FILE *out = open_memstream(&request, &size);

    fprintf(out, "*%d\r\n$%zu\r\n%s\r\n$%zu\r\n%s\r\n", 2 + elements.count * (1 + is_numbered),
            strlen(type->add), type->add, strlen(key), key);
    for (int i = elements.first; i < elements.first + elements.count; i++) {
        if (is_numbered)
            write_element(out, i, NUMBER_SIZE);
        write_element(out, i, elements.size);
    }
    fclose(out);
    redisAppendFormattedCommand(client->context, request, size);
    free(request);
    return next_reply(client);
}

static inline void fill(struct client *client, const struct type *type, const char *key, int count,
                        size_t size)
{
    int batch = 1 + (int)(32 * KIB / size);

    for (int first = 0; first < count; first += batch) {
        struct elements elements = {first, count - first < batch ? count - first : batch, size};

        assert_int_equal(add(client, type, key, elements)->type, REDIS_REPLY_INTEGER);
    }
}

static inline long long count_of(struct client *client, const struct type *type, const char *key)
{
    return ask_integer(client, "%s %s", type->count, key);
}

/* Asserts that the key holds exactly the elements that fill() writes. */
static inline void assert_whole(struct client *client, const struct type *type, const char *key,
                                int count, size_t size)
{
    static const char *const read_all[] = {"HVALS %s", "LRANGE %s 0 -1", "SMEMBERS %s",
                                           "ZRANGE %s 0 -1"};
    const redisReply *reply = ask(client, read_all[type - types], key);
    bool *seen = calloc(count + 1, sizeof(*seen));

    assert_int_equal(reply->type, REDIS_REPLY_ARRAY);
    assert_int_equal(reply->elements, count);
    for (int i = 0; i < count; i++) {
        const redisReply *element = reply->element[i];
        char digits[NUMBER_SIZE + 1] = "";

        assert_int_equal(element->len, size);
        assert_true(memcmp(element->str + NUMBER_SIZE, filler(), size - NUMBER_SIZE) == 0);

        long number = strtol(memcpy(digits, element->str, NUMBER_SIZE), NULL, 10);

        assert_in_range(number, 0, count - 1);
        assert_true(!seen[number] && (number == i || type == HASH || type == SET));
        seen[number] = true;
    }
    free(seen);
}
