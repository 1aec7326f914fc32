#include <stdio.h>

#include "protocol/resp_parser.h"
#include "tests/unit/support/unit.h"

static const struct resp_limits limits = {.bulk = 12, .request = 48};

static void describe(FILE *to, enum parse_result result, const struct resp_parsed *parsed,
                     const struct slice *argv)
{
    for (size_t i = 0; result == PARSE_REQUEST && i < parsed->argc; i++)
        fprintf(to, "%.*s%c", (int)argv[i].len, argv[i].data, i + 1 < parsed->argc ? '|' : ';');
    if (result == PARSE_BULK_TOO_LONG)
        fputs("long bulk;", to);
    if (result == PARSE_REQUEST_TOO_LONG)
        fputs("long request;", to);
    if (result == PARSE_NEED_SPACE)
        fprintf(to, "space for %zu", parsed->argc);
    if (result == PARSE_MALFORMED)
        fputs(parsed->error, to);
}

/* Feeds `first` bytes and then `step` at a time, as a connection would. */
static void feed(FILE *to, struct slice input, size_t first, size_t step)
{
    struct resp_parser parser = {0};
    struct slice argv[4];
    char text[64];
    struct resp_space space = {argv, COUNT_OF(argv), text, sizeof text};

    for (size_t done = 0, come = first; done < input.len;) {
        struct slice pending = {input.data + done, come - done};
        struct resp_parsed parsed;
        enum parse_result result = resp_parse(&parser, pending, &limits, &space, &parsed);

        describe(to, result, &parsed, argv);
        if (result == PARSE_MALFORMED || result == PARSE_NEED_SPACE)
            return;
        if (result == PARSE_NEED_MORE) {
            assert_in_range(parsed.length, pending.len + 1, input.len - done);
            come = MIN(come + step, input.len);
        } else {
            done += parsed.length;
        }
    }
}

static void expect(const char *input, const char *expected)
{
    size_t len = strlen(input);

    for (size_t split = 0; split <= len; split++) {
        char seen[256] = "";
        FILE *to = fmemopen(seen, sizeof seen, "w");

        feed(to, slice_of(input), split, split ? len : 1);
        fclose(to);
        assert_string_equal(seen, expected);
    }
}

TEST(arrays_parse_however_they_are_split)
{
    expect("*2\r\n$3\r\nGET\r\n$10\r\n01234\r\n789\r\n*1\r\n$0\r\n\r\n", "GET|01234\r\n789;;");
    expect("*0\r\n*-1\r\n\r\n*1\r\n$1\r\na\r\n", "a;");
}

TEST(inline_commands_take_quotes)
{
    expect("  SET  a\tb\r\nPING\n", "SET|a|b;PING;");
    expect("\"a b\\x41\\n\" 'c\\'d\\n' \"\"\n", "a bA\n|c'd\\n|;");
    expect("\"open\n", "unbalanced quotes in request");
    expect("\"a\"b\n", "unbalanced quotes in request");
}

TEST(a_request_past_a_limit_is_skipped)
{
    expect("*2\r\n$13\r\n0123456789abc\r\n$1\r\nx\r\nPING\n", "long bulk;PING;");
    expect("*3\r\n$9\r\n123456789\r\n$9\r\n123456789\r\n$9\r\n123456789\r\nPING\n",
           "long request;PING;");
}

TEST(many_arguments_ask_for_space)
{
    expect("a b c d e\n", "space for 5");
    expect("*5\r\n$0\r\n\r\n$0\r\n\r\n$0\r\n\r\n$0\r\n\r\n$0\r\n\r\n", "space for 5");
}

TEST(malformed_input_gets_the_error_text_of_redis)
{
    expect("*x\r\n", "invalid multibulk length");
    expect("*2147483648\r\n", "invalid multibulk length");
    expect("*1\r\n$-1\r\n", "invalid bulk length");
    expect("*1\r\n$536870913\r\n", "invalid bulk length");
    expect("*1\r\n:1\r\n", "expected '$', got ':'");
}

TEST(an_overlong_header_is_too_big_even_if_its_end_has_come)
{
    static const char *const rows[][2] = {{"*", "too big mbulk count string"},
                                          {"*1\r\n$", "too big bulk count string"}};
    static char input[RESP_MAX_LINE + 16];

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        size_t len = snprintf(input, sizeof input, "%s%0*d\r\n", rows[i][0], (int)RESP_MAX_LINE, 1);

        for (size_t cut = 0; cut <= 2; cut++) {
            struct resp_parsed parsed;

            assert_int_equal(resp_parse(&(struct resp_parser){0}, (struct slice){input, len - cut},
                                        &limits, &(struct resp_space){0}, &parsed),
                             PARSE_MALFORMED);
            assert_string_equal(parsed.error, rows[i][1]);
        }
    }
}
