/* Collections that outgrow the packed form by their count, by their bytes and by one large element,
 * and that shrink and vanish again. The keys that end in 1 get many elements, those that end in 2
 * a few large ones. */
#include "tests/integration/compare/family.h"

static const struct rule rules[] = {
    {"n", "1|1|1|2"},
    {"d", "0|1|2|3|4|5|6|7|8|9"},
    {"m", "m{d}{d}{d}|m{d}{d}{d}|m{d}{d}{d}|m{d}{d}{d}~90"},
    {"m8", "{m} {m} {m} {m} {m} {m} {m} {m}"},
    {"members", "{m}|{m8}|{m8} {m8} {m8} {m8} {m8} {m8}"},
    {"p", "{m} {serial}"},
    {"p8", "{p} {p} {p} {p} {p} {p} {p} {p}"},
    {"pairs", "{p}|{p8}|{p8} {p8} {p8} {p8} {p8}"},
    {"score", "{d}|{d}{d}|-1{d}.{d}"},
    {"s", "{score} {m}"},
    {"s8", "{s} {s} {s} {s} {s} {s} {s} {s}"},
    {"scored", "{s}|{s8}|{s8} {s8} {s8} {s8} {s8}"},
    {"e", "0 {m}"},
    {"size", "1000|4000|8170|8192|9000|16384|20000|{d}{d}{d}{d}|{d}{d}{d}{d}{d}"},
    {"large", "{d}~{size}|{d}~{size}|{d}~{size}|{d}~9000|{d}~270000"},
    {"name", "{d}|{d}~3000|{d}~9000|{d}~40000"},
    {"index", "{d}|-1{d}|1{d}{d}|-1{d}{d}|{d}"},
    {"flag", "NX|XX|GT|LT|CH"},
    {"range-option", "WITHSCORES|REV|LIMIT {index} {index}"},
    {"seldom", "{rare}|none|none|none|none"},
    {"rare", "h1|l1|s1|z1|h2|l2|s2|z2|h2|l2|s2|z2"},
    {0},
};

static const struct generator commands[] = {
    {.template = "HSET h1 {pairs}"},
    {.template = "HSET h{n} {name} {large}"},
    {.template = "HSET h2 {d} {large} {d} {d}"},
    {.template = "HDEL h{n} {members} {name} {name}"},
    {.template = "HMGET h{n} {m8} {name}"},
    {.template = "HINCRBY h{n} {m} {d}"},
    {.template = "HGETALL h{n}", .matches = in_any_order},
    {.template = "HSCAN h{n} 0 MATCH *1* COUNT 100000", .matches = in_any_order},

    {.template = "LPUSH l1 {members}"},
    {.template = "RPUSH l1 {members}"},
    {.template = "LPUSH l{n} {large}"},
    {.template = "RPUSH l2 {large} {d}?"},
    {.template = "LPOP l{n} {d}?"},
    {.template = "RPOP l{n} {d}{d}?"},
    {.template = "LTRIM l{n} {d} -1{d}"},
    {.template = "LINDEX l{n} {index}"},
    {.template = "LRANGE l{n} {index} {index}"},

    {.template = "SADD s1 {members}"},
    {.template = "SADD s2 {name} {name}?"},
    {.template = "SREM s{n} {members} {name} {name}"},
    {.template = "SISMEMBER s{n} {name}"},
    {.template = "SUNIONSTORE union s{n} s{n}"},
    {.template = "SUNION s{n} union", .matches = in_any_order},

    {.template = "ZADD z1 {flag}? {scored}"},
    {.template = "ZADD z2 {d} {name}"},
    {.template = "ZINCRBY z{n} {s}"},
    {.template = "ZREM z{n} {m8} {name}"},
    {.template = "ZPOPMIN z{n} {d}?"},
    {.template = "ZCOUNT z{n} ({score} {score}"},
    {.template = "ZREMRANGEBYSCORE z{n} 1{d} (1{d}"},
    {.template = "ZRANGE z{n} {index} {index} {range-option}*"},
    {.template = "ZRANGE z{n} {score} {score} BYSCORE {range-option}*"},
    {.template = "ZADD names {e} {e} {e} {e} {e} {e} 0 {name}"},
    {.template = "ZRANGE names [{m} ({m} BYLEX {range-option}?"},
    {.template = "ZRANGE names ({name} + BYLEX LIMIT 0 2"},

    {.template = "DEL {seldom}"},
    {0},
};

static const struct generator probes[] = {
    {.template = "HLEN h{n}"},
    {.template = "LLEN l{n}"},
    {.template = "SCARD s{n}"},
    {.template = "ZCARD z{n}"},
    {0},
};

const struct family large_collections_family = {NULL, commands, probes, rules};
