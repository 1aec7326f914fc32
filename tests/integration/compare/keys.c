#include "tests/integration/compare/family.h"

static const struct rule rules[] = {
    {"database", "0|0|0|1|1|15|16|-1|{integer}"},
    {"flush-mode", "SYNC|ASYNC|async|LATER"},
    {"cursor", "0|0|0|x|1.5|%200|18446744073709551616"},
    {"scan-option", "MATCH *|match a|COUNT 10|COUNT {integer}|TYPE string|TYPE list|COUNT|OTHER 1"},
    {"samples", "SAMPLES 0|samples 5|SAMPLES {integer}|SAMPLES|OTHER 1"},
    {0},
};

static const struct generator script[] = {
    {.template = "RANDOMKEY"},
    {.template = "SET only value"},
    {.template = "RANDOMKEY"},
    {.template = "RENAME only only"},
    {.template = "RENAMENX only only"},
    {.template = "RENAME absent absent"},
    {0},
};

static const struct generator commands[] = {
    {.template = "SET {key} {value}"},
    {.template = "MSET {key} {value} {key} {value} {key} {value}"},
    {.template = "DEL {key} {key}?"},
    {.template = "UNLINK {key} {key}?"},
    {.template = "EXISTS {key} {key}*"},
    {.template = "TOUCH {key} {key}*"},
    {.template = "TYPE {key}"},
    {.template = "RENAME {key} {key}"},
    {.template = "RENAMENX {key} {key}"},
    {.template = "SELECT {database}"},
    {.template = "DBSIZE"},
    {.template = "FLUSHDB {flush-mode}*"},
    {.template = "FLUSHALL {flush-mode}*"},
    {.template = "KEYS *", .matches = in_any_order},
    {.template = "RANDOMKEY", .matches = same_type},
    {.template = "SCAN {cursor} {scan-option}*", .matches = same_type},
    {.template = "MEMORY USAGE {key} {samples}?", .matches = same_type},
    {0},
};

static const struct generator probes[] = {
    {.template = READ_EVERY_KEY}, {.template = "DBSIZE"}, {0}};

const struct family keys_family = {script, commands, probes, rules};
