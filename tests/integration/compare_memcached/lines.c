/* The text and meta protocols on the wire. In a command, `< DATA` at the end is the data block and
 * # is its size. A `version` follows each request, so that silence too can be compared. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/compare_memcached/endpoint.h"

/* TTLs are rounded to this step, because the two servers' clocks tick at different moments. The
 * TTLs in the templates are further apart. */
enum { TTL_STEP = 1000 };

static void encode_word(const struct endpoint *endpoint, const char *word, const char *key,
                        size_t size, FILE *out)
{
    for (const char *at = word; *at; at++) {
        if (*at == '#')
            fprintf(out, "%zu", size);
        else if (*at == '^')
            fprintf(out, "%" PRIu32, endpoint->tomorrow);
        else if (*at == '$')
            fprintf(out, "%" PRIu64, endpoint_cas(endpoint, key, at++));
        else
            fputc(*at, out);
    }
}

static void send_request(struct endpoint *endpoint, struct words command, const char *key)
{
    char *data = NULL, *request;
    size_t data_size = 0, size;
    FILE *out = open_memstream(&request, &size);

    if (command.count > 2 && strcmp(command.at[command.count - 2], "<") == 0) {
        data = command.at[command.count - 1];
        data_size = grammar_unescape(data);
        command.count -= 2;
    }
    for (size_t i = 0; i < command.count; i++) {
        fputs(i ? " " : "", out);
        encode_word(endpoint, command.at[i], key, data_size, out);
    }
    if (data) {
        fputs("\r\n", out);
        fwrite(data, 1, data_size, out);
    }
    fputs("\r\nversion\r\n", out);
    fclose(out);
    wire_send(endpoint->wire, request, size);
    free(request);
}

static bool take_data(struct endpoint *endpoint, const char *size_word, FILE *transcript)
{
    char data[64 * KIB];
    size_t size = strtoul(size_word, NULL, 10);

    assert_true(size + 2 <= sizeof(data));
    if (fread(data, size + 2, 1, endpoint->wire->input) != 1)
        return false;
    assert_memory_equal(data + size, "\r\n", 2);
    transcribe_value(data, size, transcript);
    return true;
}

/* VALUE key flags size [cas] */
static bool take_value(struct endpoint *endpoint, struct words line, FILE *transcript)
{
    assert_in_range(line.count, 4, 5);
    fprintf(transcript, "VALUE %s %s", line.at[1], line.at[2]);
    if (line.count == 5)
        fprintf(transcript, " %s",
                endpoint_note_cas(endpoint, line.at[1], strtoull(line.at[4], NULL, 10)));
    return take_data(endpoint, line.at[3], transcript);
}

static void transcribe_flag(struct endpoint *endpoint, const char *key, const char *flag,
                            FILE *transcript)
{
    long long number = strtoll(flag + 1, NULL, 10);

    if (flag[0] == 'c' && flag[1])
        fprintf(transcript, " %s", endpoint_note_cas(endpoint, key, strtoull(flag + 1, NULL, 10)));
    else if (flag[0] == 't' && number > 0)
        fprintf(transcript, " t~%lld", (number + TTL_STEP / 2) / TTL_STEP * TTL_STEP);
    else
        fprintf(transcript, " %s", flag);
}

/* A code of two letters, a size if the code is VA, and flags. */
static bool take_meta(struct endpoint *endpoint, const char *key, struct words line,
                      FILE *transcript)
{
    bool has_value = strcmp(line.at[0], "VA") == 0;

    fputs(line.at[0], transcript);
    for (size_t i = has_value ? 2 : 1; i < line.count; i++)
        transcribe_flag(endpoint, key, line.at[i], transcript);
    return !has_value || take_data(endpoint, line.at[1], transcript);
}

static bool take_reply(struct endpoint *endpoint, const char *key, char *line, FILE *transcript)
{
    size_t first_word = strcspn(line, " ");

    if (strncmp(line, "VALUE ", strlen("VALUE ")) == 0)
        return take_value(endpoint, split_words(line), transcript);
    if (first_word == 2 && line[0] >= 'A')
        return take_meta(endpoint, key, split_words(line), transcript);
    fputs(line, transcript);
    return true;
}

bool ask_in_lines(struct endpoint *endpoint, struct words command, FILE *transcript)
{
    const char *key = command.count > 1 ? command.at[1] : "";
    char line[MAX_COMMAND];

    send_request(endpoint, command, key);
    while (fgets(line, sizeof(line), endpoint->wire->input)) {
        if (strncmp(line, "VERSION ", strlen("VERSION ")) == 0)
            return true;
        assert_contains(line, "\r\n");
        *strstr(line, "\r\n") = '\0';
        if (!take_reply(endpoint, key, line, transcript))
            break;
        fputs("; ", transcript);
    }
    return false;
}
