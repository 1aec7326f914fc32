#include <stdlib.h>

#include "protocol/resp_parser.h"
#include "tests/fuzz/support/splits.h"

static struct resp_parser parser;

static void reset(void)
{
    parser = (struct resp_parser){0};
}

static void note_request(struct output *notes, const struct slice *argv, size_t argc)
{
    output_printf(notes, "request of %zu", argc);
    for (size_t i = 0; i < argc; i++)
        note_bytes(notes, argv[i]);
}

/* Exactly the space that the parser asked for must be enough. */
static void parse_in_space(struct slice pending, const struct resp_limits *limits,
                           struct resp_parsed *parsed, struct output *notes)
{
    struct resp_space space = {calloc(parsed->argc, sizeof *space.argv), parsed->argc,
                               malloc(parsed->text_len), parsed->text_len};

    INVARIANT(resp_parse(&parser, pending, limits, &space, parsed) == PARSE_REQUEST);
    note_request(notes, space.argv, parsed->argc);
    free(space.argv);
    free(space.text);
}

static size_t parse(struct slice pending, bool needs_auth, struct output *notes)
{
    struct resp_limits limits = {.bulk = 200, .request = 500, .needs_auth = needs_auth};
    struct slice argv[3];
    char text[16];
    struct resp_space space = {argv, COUNT_OF(argv), text, sizeof text};
    struct resp_parsed parsed;
    enum parse_result result = resp_parse(&parser, pending, &limits, &space, &parsed);

    if (result == PARSE_MALFORMED) {
        output_printf(notes, "malformed: %s", parsed.error);
        return HANG_UP;
    }
    if (result == PARSE_REQUEST)
        note_request(notes, argv, parsed.argc);
    else if (result == PARSE_NEED_SPACE)
        parse_in_space(pending, &limits, &parsed, notes);
    else if (result == PARSE_BULK_TOO_LONG || result == PARSE_REQUEST_TOO_LONG)
        output_printf(notes, "too long: %d", result);
    INVARIANT(parsed.length && (result == PARSE_NEED_MORE) == (parsed.length > pending.len));
    return parsed.length;
}

void fuzz(struct slice input)
{
    check_splits(&(struct stream_parser){reset, parse}, stretch(input));
}
