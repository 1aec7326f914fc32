/* The memcached parser gives the same requests however its input is cut, and can be rewound. */
#include <stdlib.h>

#include "protocol/memcached/fields.h"
#include "protocol/memcached/parser.h"
#include "tests/unit/support/unit.h"

#define SLICE(text)            \
    {                          \
        text, sizeof(text) - 1 \
    }
#define MAX_TRANSCRIPT ((size_t)1 << 16)

static const struct slice samples[] = {
    SLICE("get a bb  ccc \r\ngats 10 a b\nset k 1 -1 3 noreply\r\nabc\r\ncas k 0 0 1 9\r\nx\r\n"
          "set k 0 0 12\r\nmuch too big\r\nincr k 5\r\ndelete k 0 noreply\r\ntouch k 9\r\n"
          "mg YQ== b k v t T9 N8 R7 Oab\r\nms k 2 MA C5 c\r\nxy\r\nma k MD D2 J3 v\r\nmd k I\r\n"
          "mn\r\nflush_all 3\r\nstats items\r\nversion\r\n"),
    SLICE("\x80\x01\0\1\x08\0\0\0\0\0\0\x0a"
          "opaq\0\0\0\0\0\0\0\0"
          "flagtimekv"
          "\x80\x0c\0\1\0\0\0\0\0\0\0\1"
          "opaq\0\0\0\0\0\0\0\0"
          "k"
          "\x80\x0e\0\1\0\0\0\0\0\0\0\x0d"
          "opaq\0\0\0\0\0\0\0\0"
          "kmuch too big"
          "\x80\x21\0\5\0\0\0\0\0\0\0\x09"
          "opaq\0\0\0\0\0\0\0\0"
          "PLAIN\0u\0p"),
};

static void note(struct output *out, const struct mc_request *request)
{
    struct mc_outcome outcome = {.status = request->refusal ? request->refusal : MC_MISSING};

    output_printf(out, "%d %x %d ", request->verb, request->options, (int)request->expiry);
    if (request->key.len)
        output_append(out, request->key.data, request->key.len);
    if (request->value.len)
        output_append(out, request->value.data, request->value.len);
    mc_reply(out, request, &outcome);
}

/* Each call gets a heap copy of exactly the bytes received, so that ASan catches an overrun. */
static void transcribe(struct output *out, struct slice input, size_t step, bool needs_auth)
{
    struct mc_parser parser = {0};

    for (size_t done = 0, seen = MIN(step, input.len); done < input.len;) {
        char *copy = memcpy(malloc(seen - done), input.data + done, seen - done), key[MC_MAX_KEY];
        struct mc_parser before = parser;
        struct mc_request request;
        struct mc_parse parse = {.parser = &parser,
                                 .input = {copy, seen - done},
                                 .limits = {10, needs_auth},
                                 .key_space = key,
                                 .request = &request};
        enum mc_progress progress = mc_parse(&parse);

        parser = before;
        assert_int_equal(mc_parse(&parse), progress);
        assert_int_equal(progress == MC_INCOMPLETE, parse.length > seen - done);
        assert_int_not_equal(parse.length, 0);
        if (progress == MC_PARSED)
            note(out, &request);
        free(copy);
        if (progress == MC_INCOMPLETE && seen == input.len)
            break;
        done += progress == MC_INCOMPLETE ? 0 : parse.length;
        if (progress == MC_INCOMPLETE || done == seen)
            seen = MIN(seen + step, input.len);
    }
    assert_false(out->failed);
}

TEST(damaged_input_parses_alike_whole_and_in_pieces)
{
    static char damaged[1024], texts[2][MAX_TRANSCRIPT];

    for (size_t round = 0; round < 4000; round++) {
        struct slice sample = samples[round % 2], input = {damaged, sample.len};
        struct output whole = output_fixed(texts[0], MAX_TRANSCRIPT);
        struct output pieces = output_fixed(texts[1], MAX_TRANSCRIPT);
        bool needs_auth = !random_below(4);

        memcpy(damaged, sample.data, sample.len);
        for (size_t mutations = random_below(8); mutations; mutations--)
            damaged[random_below(sample.len)] =
                random_below(2) ? (char)random_bits() : sample.data[random_below(sample.len)];
        transcribe(&whole, input, input.len, needs_auth);
        transcribe(&pieces, input, 1 + random_below(9), needs_auth);
        assert_int_equal(whole.len, pieces.len);
        assert_memory_equal(whole.data, pieces.data, whole.len);
    }
}

TEST(numbers_are_read_as_memcached_reads_them)
{
    uint64_t number;

    assert_true(mc_parse_number(slice_of("18446744073709551615"), &number));
    assert_true(number == UINT64_MAX);
    assert_true(mc_parse_number(slice_of(" +007  "), &number));
    assert_int_equal(number, 7);
    assert_false(mc_parse_number(slice_of("18446744073709551616"), &number));
    assert_false(mc_parse_number(slice_of("-1"), &number));
    assert_false(mc_parse_number(slice_of("1x"), &number));
    assert_false(mc_parse_number(slice_of(""), &number));
}
