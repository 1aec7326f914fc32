#include "tests/integration/compare_memcached/endpoint.h"
#include "tests/integration/compare_memcached/rules.h"

/* A rule named after a flag is that flag, or nothing. */
static const struct rule rules[] = {
    SHARED_RULES,
    {"ttl", "0|10000|50000|^"},
    {"c", "c|"},
    {"f", "f|"},
    {"k", "k||"},
    {"q", "q|||"},
    {"s", "s|"},
    {"t", "t|"},
    {"v", "v|v|"},
    {"C", "C{cas}||"},
    {"D", "D{number}|"},
    {"F", "F1|F4294967295|"},
    {"O", "O{serial}||"},
    {"T", "T{ttl}|"},
    {"N", "N{ttl}|"},
    /* t, T and N act in the order in which they are written. */
    {"times", "t {T} {N}|t {N} {T}|{T} t {N}|{N} t {T}|{T} {N} t|{N} {T} t"},
    {"store", "S|E|R|A|P"},
    {"count", "MI|M+|MD|M-|"},
    {"base64", "ms AAEgDQo= # b {k} < {value}|mg AAEgDQo= b {k} v|md AAEgDQo= b {k}"},
    {"seldom", "mn|flush_all|ms {key} # T-1 < {value}|mg {key} u v|mg {key} Lpath Phint v"},
    {"bad-line", "mg|ms|md|ma|ms a|ms a x|mz a|mg {longest}k v|md {longest}k|ma {longest}k"},
    {"bad-flag", "mg a v v|mg a !|mg a Tx|mg a Nx|mg a O{fifty}|mg !!! b v|md a Cx|md a !|"
                 "ma n Dx|ma n Jx N0|ma n MX|ms a # MX < x|ms a # Fx < x|ms a # ! < x|"
                 "ms a 1 < xyz"},
    {0},
};

static const char *const script[] = {
    "ma w N0 J10 v",
    "ma w D18446744073709551615 v",
    "ma w MD D18446744073709551615 v",
    "ma w D18446744073709551615 v",
    "mg w v",

    /* Counting keeps the marks. memcached loses them if the number gets longer. */
    "ms s 2 < 10",
    "md s I",
    "ma s v",
    "mg s v",
    "ma s MD v c",
    "mg s v c",
    "incr s 1",
    "mg s v",
    NULL,
};

static const char *const commands[] = {
    "mg {key} {v} {f} {s} {t} {c} {k} {O} {q}",
    "mg {key} {O} {k} {c} {t} {s} {f} {v}",
    "mg {key} T{ttl} {t} {v} {c}",
    "mg {counter} {v} {f} {t} {c}",
    "ms {key} # {F} {T} {c} {k} {O} {q} < {value}",
    "ms {key} # {F} {T} C{cas} {c} {q} < {value}",
    "ms {key} # M{store} {F} {T} {C} {c} {q} < {value}",
    "ms {counter} # {F} {T} < {number}",
    "md {key} {C} {k} {O} {q}",
    "md {counter} {q}",
    "ma {counter} {count} {D} {t} {c} {v} {k} {O} {q}",
    "ma {counter} MD {D} T{ttl} {t} {v}", /* memcached loses T if the number gets longer */
    "ma {counter} {count} {D} C{cas} {v}",
    "ma {counter} N{ttl} J{number} {count} {D} {t} {c} {v}",
    "ma {key} {v}",
    "ma {counter} MD {times} {v}",
    "mg {key} {times} {v}",
    "mg {key} R30000 {times}",
    "mg {key} {times} R30000",

    /* Who wins the right to refill a key that is missing, stale or about to expire. */
    "mg {key} N{ttl} {v} {s} {t} {c}",
    "mg {key} R30000 {v} {t} {c}",
    "md {key} I {T} {C}",
    "ms {key} # I C{cas} {T} {c} < {value}",

    "{base64}",
    "{seldom}",
    "{bad-line}",
    "{bad-flag}",
    NULL,
};

/* Unlike mg, gets does not take the right to refill. */
const struct dialect meta_dialect = {
    .rules = rules,
    .script = script,
    .commands = commands,
    .probe = "gets a b n m",
    .flush = "flush_all",
    .ask = ask_in_lines,
};
