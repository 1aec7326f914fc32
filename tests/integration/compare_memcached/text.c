#include "tests/integration/compare_memcached/endpoint.h"
#include "tests/integration/compare_memcached/rules.h"

static const struct rule rules[] = {
    SHARED_RULES,
    {"any", "{key}|{key}|{counter}"},
    {"flags", "0|0|1|65536|4294967295"},
    /* 30 days is the longest relative TTL. One second more is a Unix time in 1970. */
    {"ttl", "0|0|0|10000|10000|2592000|^|2592001|-1"},
    {"quiet", "|||noreply"},
    {"bad-number", "x|-1|1.5|1x|100000000000000000000000"},
    {"seldom", "flush_all {quiet}|flush_all 0|verbosity 0 {quiet}|delete {any} 0 {quiet}"},
    {"bad-line", "nonsense|GET a|get|gets|gat|set a|set a 0 0|cas a 0 0 1|delete|incr n|touch a|"
                 "verbosity|set a 0 0 1 noreply surplus"},
    {"bad-argument", "incr n {bad-number}|decr n {bad-number}|touch a x|gat x a|flush_all x|"
                     "delete a 10|get {longest}k|delete {longest}k|incr {longest}k 1|"
                     "touch {longest}k 0|set a 0 0 -1|set a 0 0 x"},
    {"bad-block", "set a x 0 # < x|set a 0 x # < x|cas a 0 0 # x < x|set {longest}k 0 0 # < x|"
                  "set a 0 0 1 < xyz|append a 0 0 0 < xy"},
    {0},
};

static const char *const script[] = {
    "set w 0 0 # < 10",
    "incr w 18446744073709551615",
    "decr w 18446744073709551615",
    "incr w 18446744073709551615",
    "get w",

    "stats cachedump 2 0",
    "stats cachedump 1",
    "stats cachedump x 0",
    "stats cachedump 64 0",
    "lru_crawler metadump",
    NULL,
};

static const char *const commands[] = {
    "get {any}",
    "get {any} {any}* nothing",
    "gets {any} {any}*",
    "gat {ttl} {any} {any}?",
    "gats {ttl} {any}",
    "set {key} {flags} {ttl} # {quiet} < {value}",
    "set {key} {flags} 0 # < {value}",
    "add {key} {flags} {ttl} # {quiet} < {value}",
    "replace {key} {flags} {ttl} # {quiet} < {value}",
    "append {key} {flags} {ttl} # {quiet} < {value}",
    "prepend {key} {flags} {ttl} # {quiet} < {value}",
    "cas {key} {flags} {ttl} # {cas} {quiet} < {value}",
    "cas {key} {flags} 0 # {cas} < {value}",
    "cas {key} 0 0 # 0 < {value}",
    "delete {any} {quiet}",
    "touch {any} {ttl} {quiet}",
    "set {counter} {flags} {ttl} # < {number}",
    "cas {counter} {flags} 0 # {cas} < {number}",
    "incr {counter} {number} {quiet}",
    "decr {counter} {number} {quiet}",
    "incr {key} 1",
    "{seldom}",
    "{bad-line}",
    "{bad-argument}",
    "{bad-block}",
    NULL,
};

const struct dialect text_dialect = {
    .rules = rules,
    .script = script,
    .commands = commands,
    .probe = "gets a b n m",
    .flush = "flush_all",
    .desync = {"CLIENT_ERROR bad command line format", "ERROR; "},
    .ask = ask_in_lines,
};
