#include "tests/integration/compare/family.h"

static const struct rule rules[] = {
    {"pattern", "{atom}|{atom}{atom}|{atom}{atom}{atom}|{atom}{atom}{atom}{atom}{atom}"},
    {"atom", "a|b|c|*|*|*|?|?|[{set}]|[^{set}]|\\{symbol}|{symbol}"},
    {"set", "{member}|{member}{member}|{member}{member}{member}"},
    {"member", "a|b|a-c|c-a|A-b|\\]|\\-|{symbol}|''"},
    {"symbol", "*|?|[|]|^|-|\\|%00|A"},
    {0},
};

static const struct generator script[] = {
    {.template = "MSET '' 1 a 1 b 1 c 1 A 1 aa 1 ab 1 ba 1 abc 1 cab 1 aaab 1 abcabc 1"},
    {.template = "MSET * 1 ? 1 [ 1 ] 1 ^ 1 - 1 \\ 1 %00 1 a* 1 a-c 1 [a] 1 a\\ 1 a%00b 1"},
    {.template = "KEYS ''"},
    /* Plain backtracking would never finish this. */
    {.template = "SET aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa 1"},
    {.template = "KEYS a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*b"},
    {0},
};

static const struct generator commands[] = {
    {.template = "KEYS {pattern}", .matches = in_any_order},
    {0},
};

const struct family globs_family = {.script = script, .commands = commands, .rules = rules};
