#include "tests/integration/compare_memcached/endpoint.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

char *endpoint_ask(struct endpoint *endpoint, const struct dialect *dialect, const char *command)
{
    char copy[MAX_COMMAND], *text;
    size_t size;
    FILE *transcript = open_memstream(&text, &size);

    if (!endpoint->wire)
        endpoint->wire = wire_connect(&endpoint->address);
    snprintf(copy, sizeof(copy), "%s", command);
    if (!dialect->ask(endpoint, split_words(copy), transcript)) {
        if (ferror(endpoint->wire->input) && errno == EAGAIN)
            fail_test("port %d did not answer %s", endpoint->address.port, command);
        fputs("(hangs up)", transcript);
        wire_close(endpoint->wire);
        endpoint->wire = NULL;
    }
    fclose(transcript);
    return text;
}

uint64_t endpoint_cas(const struct endpoint *endpoint, const char *key, const char *name)
{
    uint64_t cas = endpoint->cas[(uint8_t)key[0]][name[1] - '0'];

    return cas ? cas : INT64_MAX;
}

const char *endpoint_note_cas(struct endpoint *endpoint, const char *key, uint64_t cas)
{
    uint64_t *kept = endpoint->cas[(uint8_t)key[0]];

    if (cas == 0)
        return "cas:0";
    if (cas == kept[0])
        return "cas:same";
    kept[1] = kept[0];
    kept[0] = cas;
    return "cas:new";
}

struct words split_words(char *line)
{
    struct words words = {0};

    for (char *word = strtok(line, " "); word; word = strtok(NULL, " ")) {
        assert_true(words.count < MAX_WORDS);
        words.at[words.count++] = word;
    }
    return words;
}

void transcribe_value(const char *value, size_t size, FILE *transcript)
{
    size_t digits = 0, padding = 0;

    while (digits < size && isdigit((uint8_t)value[digits]))
        digits++;
    while (digits + padding < size && value[digits + padding] == ' ')
        padding++;
    if (digits && digits + padding == size)
        size = digits;

    fputs(" \"", transcript);
    for (size_t i = 0; i < size; i++)
        fprintf(transcript, isprint((uint8_t)value[i]) ? "%c" : "%%%02x", (uint8_t)value[i]);
    fputc('"', transcript);
}
