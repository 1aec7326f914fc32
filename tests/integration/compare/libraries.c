/* The Lua libraries that Redis adds, and coroutines. In Lua, %20 is a space, and %7b and %7d are
 * braces. A table has at most one key that is a string, since the order of several is unspecified.
 */
#include "tests/integration/compare/family.h"

#define BRACED(inside) "%7b" inside "%7d"
#define RETURN "return%20"
/* Shows any values, floats and nested tables too. */
#define SHOW(values)                                                              \
    "EVAL cjson.encode_invalid_numbers(true)local%20ok,r=pcall(function()" RETURN \
    "cjson.encode(" BRACED(values) ")end)cjson.encode_invalid_numbers(false)" RETURN "r"

static const struct rule rules[] = {
    {"number", "0|1|-1|127|128|255|256|-32|-33|-128|-129|65535|65536|-32769|2^31|2^32|-2^31-1|2^53|"
               "1e15|2^63|-2^63|0.5|0.1|-1.5e300"},
    {"scalar", "{number}|{number}|true|false|cjson.null|''|'a/b\\\"\\n\\1\\127\\200'|1/0|type|"
               "('x'):rep(31)|('x'):rep(32)|('x'):rep(256)"},
    /* clang-format off */
    {"lua", "{scalar}|{scalar}|{scalar}|" BRACED("{lua},{scalar}") "|" BRACED("") "|"
            BRACED("k={lua}") "|" BRACED("[3]={scalar}") "|" BRACED("[11]=1") "|" BRACED("[0.5]=1") "|"
            BRACED("[true]=1") "|" BRACED("('x'):rep(16):byte(1,-1)")},
    {"json", "{atom}|{atom}|{atom}|[{json},{atom}]|[]|[%20{json}%0a]|" BRACED("\"k\":{json}") "|"
             BRACED("") "|{atom}{atom}|[{atom},]|" BRACED("{atom}:1") "|" BRACED("\"k\"{atom}") "|[{atom}"},
    /* clang-format on */
    {"atom",
     "1|-0|012|0x1f|+1|1.5e3|1.|-|12345678901234567|1e999|inf|-Infinity|true|tru|false|null|"
     "\"\"|\"a\\n\\/b\"|\"\\u00e9\\u20ac\\u0000\"|\"\\ud83d\\ude00\"|\"\\ud83d\"|\"\\ude00\"|"
     "\"\\u12\"|\"\\x\"|\"open|:|,|]|%00|%ff"},
    {"packed", "{code}|{code}{packed}|{code}{code}{packed}"},
    {"code",
     "%00|%01|%7f|%80|%81|%90|%91|%92|%a0|%a1|%c0|%c1|%c2|%c3|%c4|%ca|%cc|%cd|%ce|%cf|%d0|%d1|"
     "%d2|%d3|%d4|%d9|%da|%dc%00|%de%00|%e0|%ff"},
    {"format", "{field}|{field}{field}|{field}{field}{field}|>{field}{field}|!{field}{field}"},
    {"field", "b|B|h|H|l|L|T|i|I|i3|I2|I9|i33|f|d|x|s|c|c2|c0|<|%20|!2|!3|?"},
    {"operation", "band|bor|bxor|lshift|rshift|arshift|rol|ror|bnot|bswap|tobit|tohex"},
    {"position", "1|1|1|2|0|9"},
    {"small", "0|1|2|-1|5"},
    {"setting", "encode_sparse_array|encode_max_depth|decode_max_depth|encode_number_precision|"
                "encode_invalid_numbers|decode_invalid_numbers|encode_keep_buffer"},
    {"body", RETURN "a|" RETURN "coroutine.yield(a,2)|error('boo')|" RETURN
                    "redis.call('echo',a)|" RETURN "pcall(coroutine.yield)"},
    {0},
};

static const struct generator commands[] = {
    {.template = "EVAL " RETURN "cjson.encode({lua}) 0"},
    {.template = SHOW("cjson.decode(ARGV[1])") " 0 {json}"},
    {.template = "EVAL local%20j=cjson.new()j.decode_invalid_numbers(false)" RETURN
                 "type(j.decode(ARGV[1])) 0 {json}"},
    {.template =
         "EVAL local%20j=cjson.new()" RETURN BRACED("j.{setting}({small}),j.encode({lua})") " 0"},
    {.template = "EVAL " RETURN "cmsgpack.pack({lua},{scalar}) 0"},
    {.template = "EVAL " RETURN "cmsgpack.pack(cmsgpack.unpack(cmsgpack.pack({lua}))) 0"},
    {.template = "EVAL " RETURN "cmsgpack.pack(cmsgpack.unpack(ARGV[1])) 0 {packed}"},
    {.template = "EVAL " RETURN BRACED("cmsgpack.unpack_one(ARGV[1],{small})") " 0 {packed}"},
    {.template =
         "EVAL " RETURN BRACED("cmsgpack.unpack_limit(ARGV[1],{small},{small})") " 0 {packed}"},
    {.template = "EVAL " RETURN "struct.pack(ARGV[1],{number},{number}) 0 {format}"},
    {.template =
         SHOW("struct.unpack(ARGV[1],ARGV[2],{position})") " 0 {format} %02{packed}abcdefgh%00"},
    {.template = "EVAL " RETURN "struct.size(ARGV[1]) 0 {format}"},
    {.template = "EVAL " RETURN "bit.{operation}({number},{small}) 0"},
    {.template = "EVAL local%20c=coroutine.create(function(a){body}%20end)" RETURN BRACED(
         BRACED("coroutine.resume(c,1)") ",coroutine.status(c),coroutine.resume(c,3)") " 0"},
    {.template =
         "EVAL local%20f=coroutine.wrap(function(a){body}%20end)" RETURN BRACED("f(1),f(3)") " 0"},
    {.template = "EVAL " RETURN BRACED("big_number={scalar}") " 0"},
    {.template = "EVAL " RETURN BRACED(
         "verbatim_string=" BRACED("format='markdown',string={scalar}")) " 0"},
    {0},
};

const struct family libraries_family = {.commands = commands, .rules = rules};
