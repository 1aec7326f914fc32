#include "tests/integration/compare/grammar.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static const struct rule common_rules[] = {
    {"key", "a|a|a|b|b|c|''|nul%00%0d%0a%ff"},
    {"value", "x|hello|''|two%20words|%00%ff%0d%0a|{integer}|{text}{text}{text}"},
    {"text", "''|abcdefghijklmnopqrstuvwxyz|0123456789012345678901234567890123456789"
             "0123456789012345678901234567890123456789012345678901234567890123456789"},
    {"integer", "0|1|-1|7|10|-100|2147483648|-2147483649|{extreme}|{not-integer}"},
    {"extreme", "9223372036854775807|9223372036854775806|-9223372036854775808|"
                "-9223372036854775807"},
    {"not-integer", "''|x|-|+1|01|-0|1.0|1e2|0x10|%201|1%20|1%00|9223372036854775808|"
                    "-9223372036854775809|18446744073709551616|100000000000000000000000"},
    {0},
};

static const char *find_choices(const struct rule *rule, const char *name, size_t size)
{
    for (; rule && rule->name; rule++)
        if (strlen(rule->name) == size && memcmp(rule->name, name, size) == 0)
            return rule->choices;
    return NULL;
}

static const char *pick(struct random *random, const char *choices)
{
    const char *chosen = choices;
    size_t seen = 1;

    for (const char *bar = strchr(choices, '|'); bar; bar = strchr(bar + 1, '|'))
        if (random_one_in(random, ++seen))
            chosen = bar + 1;
    return chosen;
}

static void expand(struct grammar *grammar, const char *template, FILE *out);

static void expand_rule(struct grammar *grammar, const char *name, size_t size, FILE *out)
{
    if (strncmp(name, "serial}", size + 1) == 0) {
        /* The step is prime to the range, so every number comes once. */
        fprintf(out, "%llu", 100000 + grammar->serials++ * 556231ULL % 900000);
        return;
    }

    const char *choices = find_choices(grammar->rules, name, size);
    if (!choices)
        choices = find_choices(common_rules, name, size);
    if (!choices)
        fail_test("no rule is called %.*s", (int)size, name);
    expand(grammar, pick(&grammar->random, choices), out);
}

static void expand(struct grammar *grammar, const char *template, FILE *out)
{
    for (const char *at = template; *at && *at != '|'; at++) {
        if (*at != '{') {
            fputc(*at, out);
            continue;
        }

        const char *name = at + 1;
        size_t size = strcspn(name, "}"), times = 1;

        at = name + size;
        if (at[1] == '?' || at[1] == '*')
            times = random_below(&grammar->random, *++at == '?' ? 2 : 4);
        for (size_t i = 0; i < times; i++) {
            fputs(i ? " " : "", out);
            expand_rule(grammar, name, size, out);
        }
    }
}

void grammar_expand(struct grammar *grammar, const char *template, char command[MAX_COMMAND])
{
    FILE *out = fmemopen(command, MAX_COMMAND, "w");

    expand(grammar, template, out);
    long size = ftell(out);
    fclose(out);
    assert_in_range(size, 1, MAX_COMMAND - sizeof(" surplus"));
    while (command[size - 1] == ' ')
        command[--size] = '\0';
}

void grammar_garble(struct grammar *grammar, char command[MAX_COMMAND])
{
    char *last_space = strrchr(command, ' ');

    if (random_one_in(&grammar->random, 3)) {
        for (char *at = command; *at && *at != ' '; at++)
            if (random_one_in(&grammar->random, 2))
                *at = (char)tolower(*at);
    } else if (last_space && random_one_in(&grammar->random, 2)) {
        *last_space = '\0';
    } else {
        strcat(command, " surplus");
    }
}

size_t grammar_unescape(char *word)
{
    char *out = word;

    for (const char *in = word; *in;) {
        if (strncmp(in, "''", 2) == 0) {
            in += 2;
        } else if (*in == '%') {
            *out++ = (char)strtol((char[]){in[1], in[2], '\0'}, NULL, 16);
            in += 3;
        } else {
            *out++ = *in++;
        }
    }
    *out = '\0';
    return out - word;
}

static size_t cut_padding(char *word)
{
    char *tilde = strchr(word, '~');

    if (!tilde)
        return 0;
    *tilde = '\0';
    return strtoul(tilde + 1, NULL, 10);
}

void grammar_encode(const char *command, FILE *request)
{
    char copy[MAX_COMMAND], *words[MAX_COMMAND / 2];
    size_t count = 0;

    strcpy(copy, command);
    for (char *word = strtok(copy, " "); word; word = strtok(NULL, " "))
        words[count++] = word;

    fprintf(request, "*%zu\r\n", count);
    for (size_t i = 0; i < count; i++) {
        size_t padding = cut_padding(words[i]), size = grammar_unescape(words[i]);

        fprintf(request, "$%zu\r\n", size + padding);
        fwrite(words[i], 1, size, request);
        for (size_t at = 0; at < padding; at++)
            putc_unlocked('A' + (int)(at % 23), request);
        fputs("\r\n", request);
    }
}
