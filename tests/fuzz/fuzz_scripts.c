/* The first byte chooses what the rest is: a script, or the input of one of the decoders. What
 * decodes must encode, and decode again to the same. */
#include "server/dispatch/dispatch.h"
#include "server/scripts/engine.h"
#include "server/scripts/shared_scripts.h"
#include "tests/fuzz/support/fuzz.h"
#include "tests/fuzz/support/fuzz_fixture.h"

#define BROKEN "the round trip differs"
#define ROUND_TRIP(library, encode, decode)                                                     \
    "local function same(a, b) if type(a) ~= 'table' or type(b) ~= 'table' then "               \
    "return type(a) == type(b) and (a == b or type(a) == 'number') end "                        \
    "for k, v in pairs(a) do if type(k) == 'string' and not same(v, b[k]) then return end end " \
    "return true end "                                                                          \
    "local value = " library "." decode "(ARGV[1]) local text = " library "." encode "(value) " \
    "return same(value, (" library "." decode                                                   \
    "(text))) or not not ARGV[1]:find('[\\128-\\159].*[\\128-\\159]') or '" BROKEN "'"

enum { ROUND_TRIPS = 2 };

static const char *const drivers[] = {
    ROUND_TRIP("cjson", "encode", "decode"),
    ROUND_TRIP("cmsgpack", "pack", "unpack"),
    ("local format, data = ARGV[1]:match('^(.-)\\n(.*)') "
     "return struct.pack(format, struct.unpack(format, data))"),
    "local pattern, text = ARGV[1]:match('^(.-)\\n(.*)') return text:gsub(pattern, '%1')",
};

static struct fuzz_fixture fixture;

static void run(struct slice script, struct slice argument)
{
    struct slice argv[] = {slice_of("eval"), script, slice_of("1"), slice_of("key"), argument};
    uint64_t hashes[COUNT_OF(argv)];
    struct request request = {.argc = COUNT_OF(argv), .argv = argv, .hashes = hashes};

    fuzz_fixture_begin_call(&fixture);
    fixture.context.config.scripting = true;
    fixture.context.config.busy_reply_threshold = 20;
    request_prepare(&request, &fixture.context.call);
    request_run(&request, &fixture.context.call);
}

static bool reply_has(const char *text)
{
    return memmem(fixture.out.data, fixture.out.len, text, strlen(text));
}

void fuzz(struct slice input)
{
    if (!input.len)
        return;

    size_t choice = (unsigned char)*input.data % (COUNT_OF(drivers) + 1);

    input = stretch(slice_from(input, 1));
    fuzz_fixture_open(&fixture);
    run(choice < COUNT_OF(drivers) ? slice_of(drivers[choice]) : input, input);
    INVARIANT(choice >= ROUND_TRIPS || !reply_has(BROKEN));

    /* Whatever the script did, the next one must work, unless the cache has no room for it. */
    run(slice_of("return cjson.encode({ARGV[1] + 0.5})"), slice_of("1"));
    INVARIANT(reply_has("[1.5]") || reply_has("-OOM") || reply_has("ran longer"));
    engine_close(&fixture.context.call);
    shared_scripts_close(&fixture.server);
    fuzz_fixture_close(&fixture);
}
