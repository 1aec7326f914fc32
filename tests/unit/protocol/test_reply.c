#include "protocol/reply.h"
#include "tests/unit/support/unit.h"

static char buffer[256];

static struct output output_for(bool resp3)
{
    struct output out = output_fixed(buffer, sizeof buffer - 1);

    out.resp3 = resp3;
    return out;
}

static void expect(struct output *out, const char *expected)
{
    assert_false(out->failed);
    out->data[out->len] = '\0';
    assert_string_equal(out->data, expected);
    output_rewind(out, 0);
}

TEST(an_error_stays_on_one_line)
{
    struct output out = output_for(false);

    reply_error(&out, "ERR %s", "a\r\nb");
    expect(&out, "-ERR a  b\r\n");
}

TEST(resp2_and_resp3_have_their_own_encodings)
{
    for (int resp3 = 0; resp3 <= 1; resp3++) {
        struct output out = output_for(resp3);

        reply_map(&out, 1);
        reply_string(&out, "k");
        reply_null(&out);
        expect(&out, resp3 ? "%1\r\n$1\r\nk\r\n_\r\n" : "*2\r\n$1\r\nk\r\n$-1\r\n");
        output_printf(&out, "hi");
        reply_wrap_text(&out, 0);
        expect(&out, resp3 ? "=6\r\ntxt:hi\r\n" : "$2\r\nhi\r\n");
    }
}

TEST(headers_go_in_front_of_what_was_written)
{
    struct output out = output_for(false);

    reply_bulk_uint(&out, 42);
    reply_int(&out, -7);
    reply_wrap_array(&out, 0, 2);
    expect(&out, "*2\r\n$2\r\n42\r\n:-7\r\n");
}

TEST(a_failed_write_is_remembered_until_the_rewind)
{
    struct output out = output_for(false);

    assert_null(reply_bulk_space(&out, sizeof buffer));
    reply_ok(&out);
    assert_true(out.failed);
    output_rewind(&out, 0);
    reply_ok(&out);
    expect(&out, "+OK\r\n");
}
